# For each shell: the folder under share, and a file's name there.
shells = {
  'bash': ['bash-completion/completions', '@0@'],
  'zsh': ['zsh/site-functions', '_@0@'],
  'fish': ['fish/vendor_completions.d', '@0@.fish'],
}
foreach name : program_names
  foreach shell, place : shells
    custom_target(shell + ' completion of ' + name,
      input: 'completion.' + shell,
      output: place[1].format(name),
      command: [generate_commands, shell, name, '--fill', '@INPUT@'],
      depend_files: command_table,
      capture: true,
      install: true,
      install_dir: data_dir / place[0],
    )
  endforeach
endforeach
