plugin_sources = files('chain.c', 'markov.c', 'model.c', 'state.c')
