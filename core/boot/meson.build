boot_sources += files('main.c', 'opens.c')
