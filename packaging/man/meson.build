scdoc = find_program('scdoc', required: get_option('man'), native: true)
if not scdoc.found()
  subdir_done()
endif

foreach page : ['preload.8', 'preload-boot.8', 'preloadctl.1', 'preload.yaml.5']
  source = configure_file(input: page + '.scd', output: page + '.scd', configuration: paths)
  if page == 'preload.yaml.5' and meson.can_run_host_binaries()
    source = custom_target('with-reference.scd',
      input: source,
      output: 'with-reference.scd',
      command: [find_program('reference.sh'), '@INPUT@', preload, plugin_build_dir],
      depends: built_plugin_targets,
      capture: true,
    )
  endif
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
