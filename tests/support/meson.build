executable('scanhost', 'scanhost.c', dependencies: [support, libdl])
