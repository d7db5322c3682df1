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

; options

# SEE ALSO

*preload*(8), *preloadctl*(1)
