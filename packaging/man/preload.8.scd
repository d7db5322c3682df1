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

; options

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
	The configuration: see *preload.yaml*(5), also for when _@SYSCONF_DIR@/preload.conf_ is read instead.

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

*preloadctl*(1), *preload-run*(1), *preload.yaml*(5), *preload-boot*(8)
