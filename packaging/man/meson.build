scdoc = find_program('scdoc', required: get_option('man'), native: true)
if not scdoc.found()
  subdir_done()
endif

sources = {
  'preload.yaml.5': configure_file(input: 'preload.yaml.5.scd', output: 'preload.yaml.5.scd',
    configuration: paths,
  ),
}
if meson.can_run_host_binaries()
  sources += {'preload.yaml.5': custom_target('with-reference.scd',
    input: sources['preload.yaml.5'],
    output: 'with-reference.scd',
    command: [find_program('reference.sh'), '@INPUT@', preload, plugin_build_dir],
    depends: built_plugin_targets,
    capture: true,
  )}
endif
foreach name : program_names
  page = name + (name in ['preload', 'preload-boot'] ? '.8' : '.1')
  sources += {page: custom_target(page + '.scd',
    input: page + '.scd',
    output: page + '.scd',
    command: [generate_commands, 'page', name, '--fill', '@INPUT@'],
    depend_files: command_table,
    capture: true,
  )}
endforeach

foreach page, source : sources
  custom_target(page,
    input: source,
    output: page,
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
  )
endforeach
