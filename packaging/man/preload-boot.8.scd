preload-boot(8)

# NAME

preload-boot - fetch what the last boot read, and learn this one

# SYNOPSIS

*preload-boot* [_option_...]

# DESCRIPTION

*preload-boot.service* runs this before all other services, and nothing waits for it. It needs only
the root filesystem. It fetches the files of the boot's profile in the order of their first use,
notes which files this boot opens, writes the profile anew, and exits.

On a fast disk it exits at once. A profile that is damaged is ignored, and replaced.

# OPTIONS

*--profile* _file_
	The boot's profile. The default is _@SYSCONF_DIR@/preload/boot.profile_.

*--root* _folder_
	The root that boots. The default is _/_.

*--quiet-time* _seconds_
	The boot is over when no new file has been opened for this long. The default is 10.

*--time-limit* _seconds_
	It is also over after this long. The default is 120.

*--slow* _ms_
	Do nothing on a disk whose requests have taken less than this. The default is 1.

*-h*, *--help*; *-v*, *--version*
	Show the options, or the version.

# SEE ALSO

*preload*(8), *preloadctl*(1)
