preloadctl(1)

# NAME

preloadctl - inspect and control the preload daemon, and compare predictors

# SYNOPSIS

*preloadctl* [*--socket* _path_] _command_ [*--json*] [_argument_...]

# DESCRIPTION

*preloadctl* talks to *preload*(8). A user sees only their own apps and files, and may *warm*, *forget* and
*never* those. Other changes need root or the daemon's own user. An _app_ is a path, or a name such as *gimp*.

# COMMANDS

## Looking

*status* [*--verbose*]
	Is it helping? Seconds saved, launches, bytes fetched, used and wasted, and the plugins. *--verbose* adds how the budget was reached.

*report* [*--html* _file_]
	What the last eight weeks have saved and missed.

*apps*
	The apps that it knows, likeliest first.

*explain* _app_ [*--files*]
	Why an app is or is not fetched. *--files* lists its footprint.

*measure* [*--runs* _n_] [*--settle* _ms_] [--] _program_ [_argument_...]
	Time a launch cold, prefetched and warm, _n_ times each, evicting only that program's files. Under *sudo*, it runs as the calling user. With *--settle*, a program that stays open is stopped once it has been idle that long.

*doctor*
	Check the kernel, privileges, disks, memory and configuration, and say what to fix.

*plugins*
	The plugins in use, and why any is off.

*compare*
	How each predictor has done on this machine.

*metrics*
	The status as Prometheus text.

## Changing

*warm* _app_
	Fetch an app now.

*always* _app_ [*--undo*]
	Keep an app warm from now on.

*never* _app_|*--all* [*--undo*]
	Forget an app, and never learn it again. With *--all*, a user opts out.

*pause* [_time_], *resume*
	Stop fetching, for a time such as *2h* if one is given, and start again. Learning goes on.

*save*
	Save the state now.

*reload*
	Read the configuration again. A bad one is reported, and changes nothing.

*forget* _app_|_file_|_folder_|*--all*
	Erase what was learned, from memory and disk, and delete the state's set-aside copies. For an
	ordinary user, what others' launches have used stays for them.

## Profiles

A profile is a text file that says what an app needs. Only *export* and *import* need a daemon, and
each command lists its options with *--help*.

*profile* *record* *--output* _file_ *--* _command_...
	Run a command, and write what it needed. Home folders, user names and documents are left out.

*profile* *export* _app_...|*--all* *--output* _file_
	Write what the daemon has learned.

*profile* *import* _file_...
	Give profiles to the daemon. It also reads those in _@DATA_DIR@/preload/profiles_ and _@SYSCONF_DIR@/preload/profiles_.

*profile* *warm* _file_... [*--root* _folder_]
	Fetch what they name, and return when all of it is cached.

*profile* *show* _file_
	Check a profile, and list its files.

## Traces

These need no daemon, and each lists its options with *--help*.

*replay* _trace_... [*--predictor* _a_,_b_] [*--budget* _size_] [*--html* _file_]
	Compare predictors on traces, pooled, by their hits and by the seconds that launches would wait.
	*--memory*, *--stream* and *--disk* describe the machine.

*anonymize* _trace_ [*--output* _file_]
	Replace a trace's names with keyed hashes.

*generate* [*--seed* _n_] [*--output* _file_]
	Write a synthetic trace.

# OPTIONS

*--socket* _path_
	The daemon's socket. The default is that of your own daemon, or else the system's.

*--json*
	Print JSON instead of tables.

*-h*, *--help*
	Show the commands, or after a command its own options.

*-v*, *--version*
	Print the version.

# ENVIRONMENT

*NO_COLOR*
	Turns colour off.

# EXIT STATUS

0 on success, 1 on failure or a problem that *doctor* found, 2 on bad usage, and 3 if no daemon answers.

# EXAMPLES

```
preloadctl explain firefox
preloadctl measure -- g++ -c hello.cc
preloadctl replay usage.csv --predictor markov,blend --html report.html
```

# SEE ALSO

*preload*(8), *preload-boot*(8), *preload.yaml*(5)
