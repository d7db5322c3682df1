libbpf = dependency('libbpf', version: '>= 0.8', required: get_option('bpf'))
clang = find_program('clang', required: get_option('bpf'))
plugin_buildable = libbpf.found() and clang.found()
if not plugin_buildable
  subdir_done()
endif

# The BPF target has no <asm/types.h> of its own.
multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
sysroot = meson.get_external_property('sys_root', '')
if multiarch == ''
  family = host_machine.cpu_family()
  multiarch = family + (family == 'arm' ? '-linux-gnueabihf' : '-linux-gnu')
endif
plugin_sources = files('backlog.c', 'bpf.c', 'probes.c', 'resolver.c', 'tracee.c')

# An older kernel refuses a program that so much as mentions a direct read, so there are two builds.
foreach variant, flags : {'portable_probes': [], 'direct_probes': ['-DDIRECT_READS']}
  probes = custom_target(variant + '.bpf.o',
    input: 'probes.bpf.c',
    output: variant + '.bpf.o',
    depend_files: files(
      '../../support/repeats.h', 'events.h', 'folio.bpf.h', 'kernel.bpf.h', 'names.bpf.h',
      'output.bpf.h', 'processes.bpf.h', 'ranges.bpf.h', 'text.bpf.h',
    ),
    command: [
      clang, '-target', host_machine.endian() == 'big' ? 'bpfeb' : 'bpfel', '-mcpu=v2', '-O2', '-g',
      '-Wall', get_option('werror') ? ['-Werror'] : [], '-fno-stack-protector', flags,
      '-fdebug-compilation-dir=.', '-ffile-prefix-map=@0@=..'.format(meson.project_source_root()),
      '-DTARGET_' + host_machine.cpu_family().to_upper(),
      '-I', meson.project_source_root() / 'support',
      sysroot != '' ? ['--sysroot', sysroot] : [],
      '-idirafter', libbpf.get_variable(pkgconfig: 'includedir'),
      '-idirafter', sysroot + '/usr/include' / multiarch,
      '-c', '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  plugin_sources += custom_target(variant + '.c',
    input: probes,
    output: variant + '.c',
    command: [embed, '@INPUT@', variant],
    capture: true,
  )
endforeach

plugin_deps = [libbpf, threads]
