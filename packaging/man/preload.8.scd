preload(8)

# NAME

preload - adaptive prefetch daemon that makes programs start faster

# SYNOPSIS

*preload* [_option_...]

# DESCRIPTION

*preload* learns which programs are started and what each reads as it starts, and brings that into
the page cache ahead of time. It helps most on hard disks, SD cards and capped cloud volumes, and
little on a fast SSD. *preloadctl status* says whether it is helping.

Run by root, it serves every user. Run by anyone else, it serves that user's programs.

It takes the command line, signals, configuration and state of preload 0.6.4.

# OPTIONS

*-c*, *--conffile* _file_
	Read this YAML file or _preload.conf_. An empty name means none.

*-s*, *--statefile* _file_
	Keep what is learned here. An empty name means nowhere.

*-l*, *--logfile* _file_
	Log here. An empty name means standard error.

*-f*, *--foreground*
	Do not detach.

*-n*, *--nice* _n_
	Add _n_ to the nice level. The default is 15.

*-V*, *--verbose* _n_
	Log at this level, from 0 to 10. The default is 4, and 5 shows what is learned and fetched.

*-d*, *--debug*
	The same as *-l '' -f -V 9*.

*--socket* _path_
	Listen here for *preloadctl*(1).

*--plugin-dir* _folder_
	Look here for plugins before _@PLUGIN_DIR@_. It may be repeated.

*--dry-run*
	Learn and plan, but fetch nothing.

*--record* _file_
	Write a trace of what happens, for *preloadctl replay*.

*--check-config*
	Print the effective configuration as YAML, or why it is bad, and exit.

*--print-schema*
	Print a JSON Schema of the configuration, and exit.

*--print-reference*
	Print every key of the configuration and of the installed plugins, and exit.

*-h*, *--help*
	Show a summary of the options.

*-v*, *--version*
	Print the version.

# SIGNALS

*SIGHUP*
	Read the configuration again and reopen the log. A bad configuration changes nothing.

*SIGUSR1*
	Write the status, the apps and the configuration to the log.

*SIGUSR2*
	Save the state.

*SIGINT*, *SIGQUIT*, *SIGTERM*
	Save the state and exit.

# FILES

_@SYSCONF_DIR@/preload.yaml_, _@SYSCONF_DIR@/preload.yaml.d/_
	The configuration: see *preload.yaml*(5). Without the file, _@SYSCONF_DIR@/preload.conf_ is read.

_@SYSCONF_DIR@/default/preload_
	*OPTIONS* here is added to the command line by the unit and the init script.

_@LOCALSTATE_DIR@/lib/preload/preload.state_
	What was learned. Only its owner can read it.

_@LOCALSTATE_DIR@/log/preload.log_
	The log. Under systemd it goes to the journal instead.

_/run/preload/preload.sock_
	The control socket.

For a user other than root, these are in _$XDG_CONFIG_HOME/preload_, _$XDG_STATE_HOME/preload_ and
_$XDG_RUNTIME_DIR/preload_.

# EXIT STATUS

0 on success, 1 on failure or a bad configuration, and 2 on bad usage.

# EXAMPLES

Watch it learn and fetch:

	preload -f -V 5

Run it for yourself at each login:

	systemctl --user enable --now preload

# SEE ALSO

*preloadctl*(1), *preload.yaml*(5)
