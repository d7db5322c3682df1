# The configuration of preload. Every key is optional, and the values here are the defaults.
#
#   preload --check-config     checks this file, and prints what is in effect
#   preloadctl reload          applies it with no restart; a bad file changes nothing
#
# Files in preload.yaml.d/*.yaml are read afterwards, in order of name, and override this one.
# Until this file is changed, a preload.conf of preload 0.6.4 beside it is read in its place.

model:
  # Seconds between rounds of scanning and predicting.
  cycle: 20
  # Hours after which what was learned counts half as much.
  halflife: 168
  # Programs that use fewer bytes of files than this are not tracked. Sizes may be written as 2MiB.
  minsize: 2000000
  # Of what one launch reads, only the first this many bytes are learned.
  maxsize: 100%

  # The most memory to fill ahead of launches: auto, off or a size. Available memory and cgroup
  # limits cap it too. `preloadctl status --verbose` shows how it was reached.
  budget: auto
  # How much of that to keep in memory through large reads: auto, off or a size. Anything that needs
  # the room gets it.
  hold: auto

  # The formula for the budget, in percent from -100 to 100:
  #     max(0, total * memtotal + free * memfree) + cached * memcached
  # With `room`, cache that nothing reuses counts as free, and with `thesis` it does not. `auto` is
  # `room` unless you set one of the three percentages.
  formula: auto
  #memtotal: -10
  #memfree: 100
  #memcached: 30

  # Seconds for which a launch is watched, to learn what it needs.
  window: 20
  # Seconds for which a launch that is still running is watched for what else it loads.
  loadtime: 150
  # Fetch what more than this share of an app's launches used.
  confidence: 0.5
  # Learn files that may be a person's; with false, no document's name is ever kept.
  documents: true
  # The most apps to remember.
  maxapps: 1000

system:
  # Watch programs and learn from them.
  doscan: true
  # Predict and fetch.
  dopredict: true
  # Seconds between saves of the state; 0 saves only on request and at exit.
  autosave: 3600

  # Which programs to learn: the first matching prefix wins, ! rejects, and no match accepts.
  # These take everything but devices, pseudo-filesystems and temporary files.
  exeprefix: ["/run/media/", "!/run/", "!/dev/", "!/proc/", "!/sys/", "!/tmp/", "!/var/tmp/"]
  # Which files to learn and fetch, by the same rules.
  mapprefix: ["/run/media/", "!/run/", "!/dev/", "!/proc/", "!/sys/", "!/tmp/", "!/var/tmp/",
              "!/var/log/"]

  # Fetch ahead on battery power too.
  onbattery: false
  # Learn and fetch on network filesystems, and on FUSE that is no local disk, too.
  remotefs: false
  # Mount points at which pages are held, which keeps them busy; auto stands for the system's.
  holdmounts: [auto]
  # Names of processes during whose run nothing is fetched ahead, with * and ?.
  installers: [apk, apt, apt-get, dnf, dnf5, dpkg, nix-env, nixos-rebuild, pacman, rpm,
               xbps-install, yum, zypper]
  # Folders of profiles, of which the last wins; auto stands for those under share and etc.
  profiles: [auto]
  # Seconds after which an idle rotating disk is left asleep; 0 for never.
  diskidle: 600
  # Percent of time stalled on memory, or on I/O, that stops fetching ahead; 100 for never.
  mempressure: 5
  iopressure: 30
  # Percent of all CPU time in use above which work that can wait does; 100 for never.
  cpuload: 80

  # The most that --record writes.
  recordsize: 256MiB
  # Where procfs and sysfs are mounted.
  procroot: /proc
  sysroot: /sys

# How reads are scheduled. 0 and auto choose by the kind of device.
fetch:
  # Holes up to this size between ranges are read too.
  gap: 0
  # Lookups and reads in flight on one device.
  depth: 0
  # Groups, by first use, in which a launch is fetched.
  phases: 0
  # How reads are sorted: auto, none, path, inode or block.
  order: auto
  # At exec, request an app's inodes and directories from the block device in one sweep.
  metadata: true

# Paths or bare names, with * and ?: [firefox, "/opt/games/*"]
apps:
  # Keep these warm once they are learned, however unlikely they are to start.
  always: []
  # Never learn or fetch these.
  never: []

# While the next five keys are left out, they follow the plugins that are installed.

# The plugins that watch programs. One that cannot work here says so once, and the rest go on.
#scanners: [procscan, fanotify, bpf]

# The predictors that drive fetching.
#predictors: [markov, onlaunch]

# Predictors that are only trained and scored: see `preloadctl compare`.
#shadow: [naive]

# The plugin that reads files into the page cache: readahead or madvise.
#fetcher: readahead

# The plugin that keeps the plan in memory.
#holder: mapping

# Each plugin's options; `preload --print-reference` lists them. A label of your own with a
# `plugin` key makes a second instance, which the lists above can name.
#plugins:
#  markov: {estimator: exposure}
#  classic: {plugin: markov, estimator: thesis}
