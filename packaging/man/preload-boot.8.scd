preload-boot(8)

# NAME

preload-boot - fetch what the last boot read, and learn this one

# SYNOPSIS

*preload-boot* [_option_...]

# DESCRIPTION

*preload-boot.service* runs this before all other services, and nothing waits for it. It fetches the
files of the boot's profile in the order of their first use, notes which files this boot opens and
which of their pages it uses, writes the profile anew, and exits. The profile names only what
everybody may read.

On a fast disk, and in the boot of an offline update, it exits at once. A boot that begins with its
files cached, is cut short or never allows logins leaves the profile as it was. A profile that is
damaged is ignored, and replaced.

# OPTIONS

*--profile* _file_
	The boot's profile. The default is _@LOCALSTATE_DIR@/lib/preload/boot.profile_, which is fetched as
	soon as its filesystem is mounted. While that does not exist,
	_@SYSCONF_DIR@/preload/boot.profile_ is read, and is removed once the other has been written.

*--root* _folder_
	The root that boots. The default is _/_.

*--quiet-time* _seconds_
	The boot is over when logins are allowed, and no new file has been opened for this long. The
	default is 10.

*--time-limit* _seconds_
	It is also over after this long, not counting prompts for a passphrase. The default is 120.

*--slow* _ms_
	Do nothing on a disk whose requests have taken less than this. The default is 1.

*-h*, *--help*; *-v*, *--version*
	Show the options, or the version.

# SEE ALSO

*preload*(8), *preloadctl*(1)
