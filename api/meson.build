api = declare_dependency(include_directories: include_directories('.'))

install_headers('preload-plugin.h')

# libltdl binds lazily: these flags make a missing symbol fail the link, not a later call.
import('pkgconfig').generate(
  name: 'preload-plugin',
  description: 'Plugin API of the preload daemon',
  libraries: ['-Wl,-z,now', '-Wl,-z,defs'],
  variables: ['plugindir=${libdir}/preload'],
)
