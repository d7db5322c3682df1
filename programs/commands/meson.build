command_table = files(
  'command_completions.py', 'command_help.py', 'command_source.py', 'command_table.py',
  'command_types.py',
)
generate_commands = [find_program('python3', native: true), '-B', files('generate_commands.py')]
foreach name, path : paths
  generate_commands += ['--define', name + '=' + path]
endforeach

# Each program's parser, with its own table.
program_names = ['preload', 'preload-boot', 'preload-run', 'preloadctl']
command_line_sources = files('command-line.c')
command_line = {}
foreach name : program_names
  command_line += {name: [command_line_sources, custom_target(name + '-table.c',
    output: name + '-table.c',
    command: [generate_commands, 'tables', name],
    depend_files: command_table,
    capture: true,
  )]}
endforeach
