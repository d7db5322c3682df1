project('preload', 'c',
  version: '1.2.0',
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-D_FILE_OFFSET_BITS=64',
  '-DGLIB_VERSION_MIN_REQUIRED=GLIB_VERSION_2_68',
  '-DGLIB_VERSION_MAX_ALLOWED=GLIB_VERSION_2_68',
  cc.get_supported_arguments(
    '-Wformat=2', '-Wmissing-prototypes', '-Wshadow', '-Wstrict-prototypes', '-Wvla',
    # Callbacks have fixed signatures, and tables leave members zero.
    '-Wno-unused-parameter', '-Wno-missing-field-initializers',
  ),
  language: 'c',
)

if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

glib = dependency('glib-2.0', version: '>= 2.68')
json_glib = dependency('json-glib-1.0')
yaml = dependency('yaml-0.1')
ltdl = cc.find_library('ltdl', has_headers: ['ltdl.h'])
libdl = cc.find_library('dl', required: false)
libm = cc.find_library('m')
threads = dependency('threads')
systemd = dependency('libsystemd', required: get_option('systemd'))

prefix = get_option('prefix')
plugin_dir = prefix / get_option('libdir') / 'preload'
sysconf_dir = prefix / get_option('sysconfdir')
data_dir = prefix / get_option('datadir')
localstate_dir = prefix / get_option('localstatedir')
# What help, manual pages and units may name.
paths = {
  'BIN_DIR': prefix / get_option('bindir'),
  'SBIN_DIR': prefix / get_option('sbindir'),
  'DATA_DIR': data_dir,
  'PLUGIN_DIR': plugin_dir,
  'SYSCONF_DIR': sysconf_dir,
  'LOCALSTATE_DIR': localstate_dir,
}

subdir('api')
subdir('support')
subdir('plugins')
subdir('core')
subdir('lab')
subdir('programs')
subdir('packaging')
subdir('tests')
