preload-run(1)

# NAME

preload-run - run a command while its files are fetched ahead of it

# SYNOPSIS

*preload-run* [*--profile* _file_] [*--*] _command_ [_argument_...]

*preload-run* *--check* [*--profile* _file_] [[*--*] _command_ [_argument_...]]

# DESCRIPTION

*preload-run* becomes the command, with the same process id, descriptors, terminal and signals. It
needs no daemon and no privilege.

At the first run, a helper process follows the command with *ptrace*(2) until it has started up, and
writes a profile of the files that it used. At later runs the command is not traced, and the helper
fetches those files beside it, in their order. If the helper fails or hangs, the command still runs.
The helper ends when the command does.

A profile is stale when the program or script has another size, or when over 2% of its files or of
their bytes are missing or have another size. It is then learned again. It follows a Python
environment, a Node project or a cache of models to another path.

# OPTIONS

; options

# ENVIRONMENT

*XDG_CACHE_HOME*
	Profiles are kept in _preload/run_ under this folder, or under _~/.cache_. Many machines may share
	it. If it cannot be written, nothing is learned.

# EXIT STATUS

The command's. If that cannot be run, it is 127 for one that is not found, and otherwise 126. Bad usage
gives 2. With *--check*, it is 0 if the profile fits, and 1 if not.

# EXAMPLES

```
preload-run python train.py
preload-run --profile /app.profile -- app
preload-run --check --profile app.profile -- app --self-test
```

# SEE ALSO

*preloadctl*(1), *preload*(8)
