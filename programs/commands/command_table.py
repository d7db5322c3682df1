"""Every command and option of every program. generate_commands.py makes the parser's tables, the
help, the manual pages' lists and the completions from this. A text may name a folder of the
installation, such as @SYSCONF_DIR@."""

from command_types import HELP, MANY, VERSION, Command, Kind, Option, Program

UNSET_SIZE = "SIZE_UNSET"
PLUGIN_DIR = Option("--plugin-dir DIR...", Kind.FOLDER, "Look here first for plugins",
                    "plugin_directories", more="Those that are installed are in @PLUGIN_DIR@.")

# ---- preload ----

PRELOAD = Program("preload", "programs/preload/options.h", "Options", [Command(
    "", "", "Learns which programs you start and what they read, and has it in memory first",
    [
        Option("-c, --conffile FILE", Kind.FILE,
               "Read this preload.yaml or preload.conf; '' for none", "config_file"),
        Option("-s, --statefile FILE", Kind.FILE, "Keep what is learned here; '' for nowhere",
               "state_file"),
        Option("-l, --logfile FILE", Kind.FILE, "Log here; '' for standard error", "log_file"),
        Option("-f, --foreground", Kind.FLAG, "Do not detach"),
        Option("-n, --nice N", Kind.INT, "Add this to the nice level (15)", default="15",
               limits=(-32768, 32767)),
        Option("-V, --verbose N", Kind.INT, "Log at this level, 0 to 10 (4)", "verbosity",
               "PRELOAD_LOG_NOTICE", (0, 32767), more="5 shows what is learned and fetched."),
        Option("-d, --debug", Kind.FLAG, "The same as -l '' -f -V 9",
               stands_for=("logfile=", "foreground", "verbose=9")),
        Option("--socket PATH", Kind.FILE, "Listen here for preloadctl; '' for nowhere"),
        PLUGIN_DIR,
        Option("--dry-run", Kind.FLAG, "Learn and plan, but fetch nothing"),
        Option("--record FILE", Kind.FILE, "Write a trace, for preloadctl replay", "record_file"),
        Option("--check-config", Kind.FLAG, "Print the configuration as YAML, or why it is bad"),
        Option("--print-schema", Kind.FLAG, "Print a JSON Schema of the configuration"),
        Option("--print-reference", Kind.FLAG, "Print every configuration key, as Markdown"),
        # preload 0.6.4 had this too.
        Option("-H, --help", Kind.FLAG, "", is_hidden=True),
    ],
    epilogue="""\
Root's files:
  @SYSCONF_DIR@/preload.yaml
  @LOCALSTATE_DIR@/lib/preload/preload.state
  @LOCALSTATE_DIR@/log/preload.log
Any other user's are in ~/.config/preload and ~/.local/state/preload.

Signals: HUP reloads and reopens the log, USR1 logs the state, USR2 saves it,
and INT, QUIT and TERM save and exit. Commands go to preloadctl.

Exit status: 0 on success, 1 on failure or a bad configuration, 2 on bad usage.""",
    examples=("-f -V 5", "-c new.yaml --check-config", "--record usage.csv"),
)], [HELP, VERSION])

# ---- preload-boot ----

BOOT = Program("preload-boot", "programs/preload-boot/options.h", "Options", [Command(
    "", "", "Fetches what the last boot read, and learns this one",
    [
        Option("--profile FILE", Kind.FILE,
               "The boot's profile (@LOCALSTATE_DIR@/lib/preload/boot.profile)", "path",
               more="The default is fetched as soon as its filesystem is mounted. While it does "
               "not exist, @SYSCONF_DIR@/preload/boot.profile is read, and is removed once the "
               "other has been written."),
        Option("--root DIR", Kind.REAL_FOLDER, "The root that boots (/)"),
        Option("--quiet-time SECONDS", Kind.SECONDS,
               "The boot is over when no new file is opened for this long (10)", "quiet_s", "10",
               (0.001, 1e9), more="Logins must be allowed by then."),
        Option("--time-limit SECONDS", Kind.SECONDS, "It is also over after this long (120)",
               "limit_s", "120", (0.001, 1e9), more="Prompts for a passphrase do not count."),
        Option("--slow MS", Kind.REAL, "Do nothing on a disk whose reads take less than this (1)",
               "slow_ms", "1", (0, 1e12)),
    ],
)], [HELP, VERSION])

# ---- preload-run ----

RUN = Program("preload-run", "programs/preload-run/options.h", "Options", [Command(
    "", "[--] COMMAND [ARG...]", "Runs a command while its files are fetched ahead of it",
    [
        Option("--profile FILE", Kind.FILE, "Keep the profile here, and not in your cache",
               more="It is learned if it is missing. One that another program wrote is only read."),
        Option("--check", Kind.FLAG, "Fail if the profile no longer fits, and change nothing",
               more="If a command is given, it is run to its end, and the check also fails if over "
               "2% of the files or bytes that it reads are not in the profile."),
    ],
    Kind.PROGRAM, (0, MANY), "The first run learns them. It needs no daemon and no privilege.",
    ("python train.py", "--profile /app.profile -- app", "--check --profile app.profile"),
)], [HELP, VERSION])

# ---- preloadctl ----

UNDO = Option("--undo", Kind.FLAG, "Take it back")
TRACE_OUTPUT = Option("-o, --output FILE", Kind.FILE, "Write here, and not to standard output")
PROFILE_WRITING = [
    Option("-o, --output FILE", Kind.FILE, "Write the profile here"),
    Option("--ahead", Kind.FLAG, "Mark it to be fetched before its first launch", "is_ahead"),
    Option("--include PATH...", Kind.REAL_PATH,
           "Keep this file or folder, though it may be personal", "included"),
    Option("--personal", Kind.FLAG, "Keep all home folders, user names and documents",
           "keeps_personal"),
    Option("--root DIR", Kind.REAL_FOLDER, "Keep only what is in this image, by its path there"),
    Option("--blocks", Kind.FLAG, "Add where the folders lie, for exact copies of this disk (root)",
           "has_blocks"),
]

DAEMON_COMMANDS = [
    Command("status", "[--verbose]", "Is it helping? Seconds saved, launches and memory",
            [Option("--verbose", Kind.FLAG, "Show how the budget was reached")]),
    Command("report", "[--html FILE]", "What the last weeks have saved and missed",
            [Option("--html FILE", Kind.FILE, "Write a page with a plot")]),
    Command("apps", "[--verbose]", "The apps that it knows, likeliest first",
            [Option("--verbose", Kind.FLAG, "List the programs of each, and services too")]),
    Command("explain", "APP [--files]", "Why an app is or is not fetched",
            [Option("--files", Kind.FLAG, "List its footprint")], Kind.APP, (1, 1)),
    Command(
        "measure", "PROGRAM [ARG...]", "Time a launch cold, prefetched and warm",
        [
            Option("--compare A,B...", Kind.TEXT,
                   "Also compare these ways to fetch, each a fetcher, a setting under fetch, or "
                   "several with colons between", "compared",
                   more="They take turns, and each gets the fetch's time and CPU, and the launch's "
                   "time after it and beside it, with intervals and verdicts."),
            Option("--runs N", Kind.INT, "Launches of each kind (3, or 10 with --compare)",
                   limits=(1, 1000)),
            Option("--settle MS", Kind.INT, "End a program once it has idled this long",
                   "settle_ms", limits=(1, 1e9)),
        ],
        Kind.PROGRAM, (1, MANY),
        "It evicts only that program's files. Under sudo, the program runs as the calling user. "
        "All that follows PROGRAM is its own.",
        ("measure g++ -c hello.cc", "measure --settle 1000 gimp",
         "measure --compare readahead,madvise g++ -c hello.cc")),
    Command("doctor", "", "Check this machine, and say what to fix"),
    Command("plugins", "", "The plugins in use, and why any is off"),
    Command("compare", "", "How each predictor has done on this machine"),
    Command("metrics", "", "The status as Prometheus text"),
    Command("warm", "APP", "Fetch an app now", [], Kind.APP, (1, 1)),
    Command("always", "APP [--undo]", "Keep an app warm from now on", [UNDO], Kind.APP, (1, 1)),
    Command("never", "APP|--all [--undo]", "Forget an app, and never learn it again",
            [Option("--all", Kind.FLAG, "Every app, with which a user opts out"), UNDO],
            Kind.APP, (0, 1)),
    Command("pause", "[TIME]", "Stop fetching, as for 30min or 2h; learning goes on",
            counts=(0, 1)),
    Command("resume", "", "Fetch again"),
    Command("save", "", "Save the state now"),
    Command("reload", "", "Read the configuration again",
            about="A bad one is reported, and changes nothing."),
    Command("forget", "APP|PATH|--all", "Erase what was learned of an app, file or folder",
            [Option("--all", Kind.FLAG, "Every app")], Kind.APP, (0, 1),
            "It is erased from memory and disk, and the state's set-aside copies are deleted. For "
            "an ordinary user, what others' launches have used stays for them."),
]

PROFILE_COMMANDS = [
    Command("profile", "COMMAND ...", "Record, export, import, warm or show a profile",
            about="A profile is a text file that says what an app needs. It is made on one machine "
            "and used on another. Only export and import need a daemon."),
    Command(
        "profile record", "-o FILE -- COMMAND...", "Run a command, and write what it needed",
        [
            *PROFILE_WRITING,
            Option("--for SECONDS", Kind.SECONDS,
                   "Follow all of its processes, and end them after this long", "limit_s",
                   limits=(0, 1e9)),
            Option("--app PATH", Kind.FILE, "The program that the profile is of"),
        ],
        Kind.PROGRAM_AFTER_DASHES, (1, MANY),
        "It runs until it ends or you press Ctrl-C, and needs no privilege. Home folders, user "
        "names and documents are left out.",
        ("profile record --output gimp.profile --for 20 -- gimp",
         "profile record -o a.profile --include /models -- serve /models/a")),
    Command("profile export", "APP...|--all -o FILE", "Write what the daemon has learned",
            [*PROFILE_WRITING, Option("--all", Kind.FLAG, "Every app that you may see")],
            Kind.APP, (0, MANY),
            examples=("profile export firefox --output firefox.profile",
                      "profile export --all --ahead --output classroom.profile")),
    Command("profile import", "FILE...", "Give profiles to the daemon",
            [Option("--ahead", Kind.FLAG, "Fetch the apps before their first launch, marked or not",
                    "is_ahead")],
            Kind.FILE, (1, MANY),
            "What it has learned by itself comes first. It also reads the profiles in "
            "@DATA_DIR@/preload/profiles and @SYSCONF_DIR@/preload/profiles."),
    Command("profile warm", "FILE...", "Fetch what profiles name, and wait for it",
            [Option("--root DIR", Kind.REAL_FOLDER, "The folder that the paths are in"),
             Option("--timeout SECONDS", Kind.SECONDS,
                    "Give up on a mount that has not answered for this long (10)", "patience_s",
                    "10", (0.5, 1e9)),
             Option("-q, --quiet", Kind.FLAG, "Print only errors", "is_quiet")],
            Kind.FILE, (1, MANY), "A folder stands for the profiles in it. It needs no privilege.",
            ("profile warm /app.profile; exec /app/server",
             "profile warm app.profile --root /var/lib/machines/app")),
    Command("profile show", "FILE", "Check a profile, and list its apps and files",
            [], Kind.FILE, (1, 1)),
]

LAB_COMMANDS = [
    Command(
        "replay", "TRACE...", "Compare predictors on traces",
        [
            Option("-p, --predictor A,B...", Kind.TEXT,
                   "Each is [LABEL=]PLUGIN[:KEY=VALUE]..., or a FILE.py (markov,naive)",
                   "predictors", more="A key is an option of the plugin, or a setting."),
            PLUGIN_DIR,
            Option("-c, --conffile FILE", Kind.FILE,
                   "Take the predictors and settings from a configuration"),
            Option("--set KEY=VALUE...", Kind.TEXT,
                   "Change a setting, such as model.cycle, for all predictors", "settings"),
            Option("-b, --budget SIZE", Kind.SIZE,
                   "Memory for prefetching (as recorded, or else 256M)", "budget_bytes",
                   UNSET_SIZE),
            Option("--memory SIZE", Kind.SIZE,
                   "Memory for the page cache (as recorded, or else 4/3 of the budget)",
                   "memory_bytes", UNSET_SIZE),
            Option("--stream SIZE", Kind.SIZE,
                   "A large read by others, once an hour (as recorded, or else all memory)",
                   "stream_bytes", UNSET_SIZE),
            Option("--disk DISK", Kind.TEXT,
                   "What launches wait for: hdd, sd, ssd, or a seek time, a bandwidth and perhaps "
                   "a depth, as in 8ms,120MB/s,4 (hdd)",
                   choices=("hdd", "sd", "ssd")),
            Option("--assume-size SIZE", Kind.SIZE, "The size of an app that has no use rows (32M)",
                   "app_bytes", "32 << 20"),
            Option("--warm-up TIME", Kind.TIME,
                   "Score no launch in this first part of each trace, such as 7d", "warm_up_s"),
            Option("--starts-only", Kind.FLAG,
                   "Take every start for a launch, as is done for a file with no stops",
                   "has_only_starts"),
            Option("--time-unit UNIT", Kind.CHOICE,
                   "What a time counts: seconds, or a spreadsheet's days",
                   choices=("seconds", "days")),
            Option("--one-stream", Kind.FLAG, "Give file predictors all opens as one sequence"),
            Option("--every-cycle", Kind.FLAG, "Run the idle cycles too, however long that takes"),
            Option("--curve", Kind.FLAG,
                   "Also simulate 1/16 to 4 times the budget, as --html does"),
            Option("--html FILE", Kind.FILE, "Write a page with plots"),
            Option("--csv FILE", Kind.FILE,
                   "Write the scores, overall and by app, for a spreadsheet"),
            Option("--launches FILE", Kind.FILE,
                   "Write a CSV row for each launch, with each predictor's rank for it"),
        ],
        Kind.FILE, (1, MANY),
        "They are compared by their hits, and by the seconds that launches would wait. "
        "A TRACE of - is standard input. It needs no daemon.",
        ("replay week.csv --predictor markov,blend --html report.html",
         "replay week.csv --predictor markov,old=markov:estimator=thesis",
         "replay week.csv --predictor=markov:model.halflife={24,168,720}",
         "replay ann.csv bob.csv --predictor blend,mine.py --warm-up 7d")),
    Command("anonymize", "TRACE [OUTPUT]", "Replace a trace's names with keyed hashes",
            [TRACE_OUTPUT,
             Option("-k, --key-file FILE", Kind.FILE,
                    "Take the secret key from a file (a random key, which is not kept)")],
            Kind.FILE, (1, 2),
            "Apps, paths and users are replaced, so that it can be shared. Times and sizes are "
            "kept. Unknown columns and events are left out.",
            ("anonymize week.csv -o shared.csv",
             "anonymize week2.csv --key-file secret -o shared2.csv")),
    Command(
        "generate", "[OUTPUT]", "Write a synthetic trace",
        [
            TRACE_OUTPUT,
            Option("--seed N", Kind.COUNT, "The same seed gives the same trace (1)", default="1",
                   limits=(0, 2**32 - 1)),
            Option("--users N", Kind.INT, "Users who take turns, and share only a browser (1)",
                   default="1", limits=(1, 16)),
            Option("--apps N", Kind.INT, "Apps of each user, besides a desktop (12)", default="12",
                   limits=(2, 1000)),
            Option("--days N", Kind.INT, "End after this many days (14)", limits=(1, 36500)),
            Option("--events N", Kind.COUNT, "End after this many rows instead", limits=(1, 1e9)),
            Option("--no-uses", Kind.FLAG, "Write only starts and stops", "has_no_uses"),
        ],
        Kind.FILE, (0, 1), "Its users have favourite apps and habits.",
        ("generate --users 2 -o two-users.csv",
         "generate --apps 100 --events 1000000 | preloadctl replay -")),
]

PRELOADCTL = Program("preloadctl", "programs/preloadctl/invocation.h", "CtlInvocation", [
    Command("", "COMMAND", "Inspects and controls the preload daemon, and compares predictors",
            epilogue="An APP is a name in the menu, a path, or a command such as gimp.\n"
                     "Each command has its own --help."
            "\n\nExit status: 0 on success, 1 on failure, 2 on bad usage, 3 if no daemon answers.",
            examples=("status", "explain firefox", "measure g++ -c hello.cc", "apps --json",
                      "replay usage.csv --predictor markov,blend --html report.html")),
    *DAEMON_COMMANDS, *PROFILE_COMMANDS, *LAB_COMMANDS,
], [
    Option("--socket PATH", Kind.FILE, "The daemon's socket, for a command that asks one",
           more="The default is that of your own daemon, or else the system's."),
    Option("--json", Kind.FLAG, "Print JSON"),
    HELP, VERSION,
])

PROGRAMS = [PRELOAD, BOOT, RUN, PRELOADCTL]
