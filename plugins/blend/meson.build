plugin_sources = files(
  'blend.c', 'contexts.c', 'explain.c', 'model.c', 'pace.c', 'ranking.c', 'state.c', 'weights.c',
)
