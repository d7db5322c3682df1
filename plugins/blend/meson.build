plugin_sources = files(
  'blend.c', 'contexts.c', 'explain.c', 'learning.c', 'model.c', 'pace.c', 'ranking.c',
  'scoring.c', 'state.c', 'weights.c',
)
