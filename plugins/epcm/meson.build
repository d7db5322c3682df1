plugin_sources = files('epcm.c', 'files.c', 'partition.c', 'state.c', 'stream.c', 'track.c')
