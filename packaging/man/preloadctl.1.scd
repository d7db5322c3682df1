preloadctl(1)

# NAME

preloadctl - inspect and control the preload daemon, and compare predictors

# SYNOPSIS

*preloadctl* [*--socket* _path_] _command_ [*--json*] [_argument_...]

# DESCRIPTION

*preloadctl* talks to *preload*(8). A user sees only their own apps and files, and may *warm*, *always*, *forget* and
*never* those. Other changes need root or the daemon's own user. An _app_ is a name in the menu, a path, or a command such as *gimp*.

# COMMANDS

; commands

# OPTIONS

Every command takes these. If an option that takes one value is given twice, the last counts.

; options

# ENVIRONMENT

*NO_COLOR*
	Turns colour off.

# EXIT STATUS

0 on success, 1 on failure or a problem that *doctor* found, 2 on bad usage, and 3 if no daemon answers.

# EXAMPLES

```
preloadctl explain firefox
preloadctl measure -- g++ -c hello.cc
preloadctl measure --compare readahead,madvise -- g++ -c hello.cc
preloadctl replay usage.csv --predictor markov,blend --html report.html
```

# SEE ALSO

*preload-run*(1), *preload.yaml*(5), *preload*(8), *preload-boot*(8)
