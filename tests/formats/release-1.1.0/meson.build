# With no dependency on `api`, these see only the old header beside them. The kinds that 1.0.0 had
# are built from that release's sources, whose own header this one takes the place of.
shared_module('oldholder', 'oldholder.c', name_prefix: '')
foreach name : ['oldfetcher', 'oldpredictor', 'oldscanner']
  shared_module(
    name,
    '../release-1.0.0' / name + '.c',
    c_args: ['-include', meson.current_source_dir() / 'preload-plugin.h'],
    name_prefix: '',
  )
endforeach
