/* SPDX-License-Identifier: MIT
 *
 * The preload plugin API, and the plugin author's manual.
 *
 *     scanners --reports--> catalog --events--> predictors --forecasts--> planner --> fetcher
 *                                                                               \--> holder
 *
 * A plugin is a shared object, NAME.so, that exports one function through PRELOAD_PLUGIN():
 *
 *     cc -shared -fPIC -o NAME.so NAME.c $(pkg-config --cflags --libs preload-plugin)
 *
 * INSTANCES. One plugin can run several times, under different labels and options. Keep all
 * state behind the `self` pointer that create() returns, and none in globals.
 *
 * OWNERSHIP. Nothing changes hands. What the host passes to a plugin, or a plugin to the host, is
 * borrowed until that call returns, unless its comment says otherwise. The descriptor and all that
 * it points to must be static. The host table stays valid until destroy() returns.
 *
 * THREADS. Everything is called on the main thread, one call at a time, and must not block. The
 * host never calls a plugin from inside one of that plugin's own calls to the host. The exception
 * is a fetcher's fetch(), which runs on many worker threads at once and may block. Of the host's
 * services, only log() and fail() may be used off the main thread. A holder has its own process.
 *
 * ERRORS. A call returns PRELOAD_OK, or the result of host->fail(), which records the cause.
 * PRELOAD_UNAVAILABLE means "cannot work on this machine": the host says so once and goes on
 * without the instance. PRELOAD_FAILED from create() rejects the configuration. From any other
 * call it is logged, and five failures in a row disable the instance until the next reload.
 * PRELOAD_BROKEN does that at once, also from create(); to an older host it is PRELOAD_FAILED.
 * Never exit or abort: a plugin shares the daemon's process and privileges.
 *
 * COMPATIBILITY. Structs only grow at the end, and enumerations only gain values. Set every
 * struct_size with sizeof: the host treats members beyond it as zero, so an old binary keeps
 * loading. Ignore event types and flags that you do not know. Before using a member newer than the
 * oldest host that you support, test it with PRELOAD_HAS(). Any callback may be NULL unless it is
 * marked as required.
 */
#ifndef PRELOAD_PLUGIN_H
#define PRELOAD_PLUGIN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A host loads plugins of its own ABI version and of every earlier one. */
#define PRELOAD_ABI_VERSION 1

#define PRELOAD_HAS(pointer, type, member)                                                         \
    ((pointer)->struct_size >= offsetof(type, member) + sizeof((pointer)->member))

enum preload_status {
    PRELOAD_OK = 0,
    PRELOAD_FAILED = -1,
    PRELOAD_UNAVAILABLE = -2,
    PRELOAD_BROKEN = -3,
};

/* The least --verbose level at which a message is shown. */
enum preload_log_level {
    PRELOAD_LOG_ERROR = 1,
    PRELOAD_LOG_WARNING = 3,
    PRELOAD_LOG_NOTICE = 4,
    PRELOAD_LOG_INFO = 5,
    PRELOAD_LOG_DEBUG = 7,
};

/* Apps and files are named by small numbers, from 1 up, fit to index an array; 0 is "none". An id
 * is stable, across restarts too, until its FORGET event. After that it may be given out again. */
typedef uint32_t preload_app_id;
typedef uint32_t preload_file_id;

/* ---- Options ------------------------------------------------------------------------------ */

enum preload_option_type {
    PRELOAD_OPTION_BOOL = 1,
    PRELOAD_OPTION_INT,
    PRELOAD_OPTION_REAL,
    PRELOAD_OPTION_SIZE, /* bytes; users may write 256K, 4MiB or 1G */
    PRELOAD_OPTION_TEXT,
    PRELOAD_OPTION_CHOICE,
};

/* One key under `plugins: LABEL:`. The host checks every value before create(). */
struct preload_option {
    const char *name;
    uint32_t type;             /* enum preload_option_type */
    const char *default_value; /* required; as a user would write it */
    double min, max;           /* inclusive, for numbers; both 0 for no limit */
    const char *choices;       /* for a choice: "one|two|three" */
    const char *help;          /* one sentence, with the unit */
};

/* ---- Reports: what a scanner saw ---------------------------------------------------------- */

/* How a file was used. The later the value, the more exact the report. */
enum preload_use {
    PRELOAD_USE_NAME = 1,  /* the name was looked up, whether or not it exists */
    PRELOAD_USE_DIRECTORY, /* the directory was listed */
    PRELOAD_USE_OPEN,      /* the file was opened; the range is 0 to its size */
    PRELOAD_USE_MAP,       /* the range is mapped */
    PRELOAD_USE_TOUCH,     /* the range is mapped, and was touched */
    PRELOAD_USE_READ,      /* the range was read or faulted in */
};

enum preload_report_type {
    PRELOAD_REPORT_EXEC = 1, /* pid is starting the app `path` right now */
    PRELOAD_REPORT_FOUND,    /* pid has been running the app `path` for age_s; report each process
                                once, and parents before their children */
    PRELOAD_REPORT_FORK,     /* pid is a new copy of parent_pid */
    PRELOAD_REPORT_EXIT,     /* pid has ended */
    PRELOAD_REPORT_USE,      /* pid used `path` */
    PRELOAD_REPORT_LOST,     /* uses were dropped, so the launches being traced are incomplete */
    /* The traced process pid has `path` as word number `offset` of its command line. Send these
     * after its EXEC or FOUND, and before its uses if you can. Word 0 is the name by which the
     * program or script was executed, and the rest are as typed. The host keeps only hashes of
     * them, until the launch ends, to tell what a program was handed from what it brings along. */
    PRELOAD_REPORT_ARGUMENT,
    /* The scanner began to trace pid only some time after its exec, and has missed its first uses.
     * Its launches are incomplete, and the host samples it at once. */
    PRELOAD_REPORT_LATE,
};

/* Scanners may overlap freely: the host counts a launch once and keeps the most exact report. */
struct preload_report {
    size_t struct_size;
    uint32_t type;      /* enum preload_report_type */
    uint32_t use;       /* USE: enum preload_use */
    int32_t pid;        /* the process, not the thread */
    int32_t parent_pid; /* EXEC, FOUND, FORK; 0 if unknown */
    uint32_t uid;       /* EXEC, FOUND: the real user; (uint32_t)-1 if unknown */
    double age_s;       /* FOUND */
    /* Absolute, valid in the daemon's mount namespace, and with no symbolic link before its last
     * component. An app is named by its program or script, or as "/usr/bin/python3 -m module". */
    const char *path;
    uint64_t offset, length; /* USE; ARGUMENT has an offset alone */
};

/* ---- Events: what a predictor is told ----------------------------------------------------- */

enum preload_event_type {
    /* Sent for every app in the catalog when an instance joins, after its saved records. A START
     * with ALREADY_RUNNING then follows for each that is running. Also sent, with no starts, when a
     * profile adds an app. */
    PRELOAD_EVENT_KNOWN = 1,
    /* The app's first process appeared. An app that is new to the catalog is announced by this. */
    PRELOAD_EVENT_START,
    /* A process of the app is starting right now. Follows START, if the app was not running. That
     * can be a START with ALREADY_RUNNING, of a program that began just before the daemon. */
    PRELOAD_EVENT_EXEC,
    /* The app's last process ended. */
    PRELOAD_EVENT_STOP,
    /* A file was opened or read. Sent only to predictors with PRELOAD_PREDICTOR_USES. */
    PRELOAD_EVENT_USE,
    /* A cycle ended. predict() follows, unless nobody needs its answer. A replay merges cycles
     * in which nothing happens, so measure time by time_s, never by counting these. */
    PRELOAD_EVENT_CYCLE,
    /* Erase all that mentions the app, or the file: the user may have asked for it. */
    PRELOAD_EVENT_FORGET_APP,
    PRELOAD_EVENT_FORGET_FILE,
};

enum preload_event_flag {
    /* START: the app was running before this instance was watching, so this is no launch. */
    PRELOAD_EVENT_ALREADY_RUNNING = 1 << 0,
    /* START, EXEC: the process was started within another app's launch. */
    PRELOAD_EVENT_HELPER = 1 << 1,
    /* START, EXEC: the process runs at a lowered priority, so nobody is waiting for it. */
    PRELOAD_EVENT_BACKGROUND = 1 << 2,
    /* START, EXEC: a system account runs it, outside any login and with no terminal. */
    PRELOAD_EVENT_SERVICE = 1 << 3,
};

struct preload_event {
    size_t struct_size;
    uint32_t type;  /* enum preload_event_type */
    uint32_t flags; /* enum preload_event_flag */
    /* Model time never falls. It goes on from the saved state after a restart, stands still during
     * suspend, and ignores changes to the wall clock. In a replay it is the trace's time. */
    double time_s;
    double wall_s;           /* Unix time, for the time of day and week; it can jump */
    preload_app_id app;      /* may be 0 for USE */
    preload_file_id file;    /* USE, FORGET_FILE */
    uint64_t offset, length; /* USE */
    uint64_t tree;           /* USE: equal for the processes of one job, and never 0 */
    uint64_t starts;         /* KNOWN, START: how often the app has started, this time included */
};

/* ---- Saved state -------------------------------------------------------------------------- */

enum preload_value_type {
    PRELOAD_VALUE_NUMBER = 1,
    PRELOAD_VALUE_TEXT,
    PRELOAD_VALUE_APP,
    PRELOAD_VALUE_FILE,
};

/* One field of a saved record. This struct is passed in arrays, and so will never grow. Save ids
 * as APP and FILE values, not as numbers: the host then drops the records of a forgotten app or
 * file even while the plugin is not loaded. */
struct preload_value {
    uint32_t type;    /* enum preload_value_type */
    uint32_t id;      /* APP, FILE */
    double number;    /* NUMBER: finite, and restored bit for bit */
    const char *text; /* TEXT */
};

/* The most values that one record can hold. */
#define PRELOAD_RECORD_MAX_VALUES 1024

/* ---- The host's services ------------------------------------------------------------------ */

/* Each instance has its own table. Pass it back as the first argument. */
struct preload_host {
    size_t struct_size;

    /* For every kind. Messages get the instance's label and are escaped and rate-limited. */
    void (*log)(const struct preload_host *host, int level, const char *format, ...)
        __attribute__((format(printf, 3, 4)));
    /* Records why the current call is failing, and returns `status`. */
    int (*fail)(const struct preload_host *host, int status, const char *format, ...)
        __attribute__((format(printf, 3, 4)));
    double (*now_s)(const struct preload_host *host); /* model time */
    /* An option from the plugin's table, or a core setting such as "model.halflife". A boolean is
     * 0 or 1, a size is in bytes, and a choice is text, which stays valid until destroy() returns.
     * An unknown name gives 0 or NULL. A reload that changes anything that the instance has asked
     * for makes a new instance, so read them once, in create(). */
    double (*option_number)(const struct preload_host *host, const char *name);
    const char *(*option_text)(const struct preload_host *host, const char *name);
    /* NULL for an id that is not in use. Valid until your callback returns. */
    const char *(*app_name)(const struct preload_host *host, preload_app_id app);
    const char *(*file_path)(const struct preload_host *host, preload_file_id file);

    /* For scanners. */
    void (*report)(const struct preload_host *host, const struct preload_report *report);
    /* Whether the process belongs to a launch that is being learned, as its first process or a
     * descendant. Uses by other processes are dropped, except opens while watch_opens() is on. */
    bool (*is_traced)(const struct preload_host *host, int32_t pid);
    /* The prefix rules and the skipped filesystems, so that a scanner can save itself work. */
    bool (*accepts_app)(const struct preload_host *host, const char *path);
    bool (*accepts_file)(const struct preload_host *host, const char *path);
    /* Calls ready(self, fd) whenever fd is readable, until unwatch_fd() or destroy(). The fd stays
     * the plugin's to close. Read a bounded amount in each call, so that others get their turn. */
    void (*watch_fd)(const struct preload_host *host, int fd, int (*ready)(void *self, int fd));
    void (*unwatch_fd)(const struct preload_host *host, int fd);

    /* For predictors. From predict(), a forecast is for the coming horizon. From observe(), it
     * means "needed now", and is fetched at once, in the order given, ahead of speculation. A
     * shadow's forecasts are only scored. A probability outside [0, 1] is clamped. */
    void (*forecast_app)(const struct preload_host *host, preload_app_id app, double probability);
    void (*forecast_range)(const struct preload_host *host, preload_file_id file, uint64_t offset,
                           uint64_t length, double probability);
    /* From save(): writes one record. The tag is 1 to 64 letters, digits, '_', '.' and '-'. A
     * record with a bad tag, number or id, or of over 1 MiB, is left out with a warning. */
    void (*write_record)(const struct preload_host *host, const char *tag,
                         const struct preload_value *values, size_t count);
    /* From explain(): gives one reason, as a phrase. If it names another app, pass that as `other`,
     * so that it can be kept from users who may not see that app. If it names several, or a file,
     * pass UINT32_MAX, and only root sees it. Otherwise pass 0. */
    void (*give_reason)(const struct preload_host *host, preload_app_id other, const char *format,
                        ...) __attribute__((format(printf, 3, 4)));

    /* For scanners, while watch_opens() is on: whether this process's opens would be used. They are
     * if it is traced, or descends from an app. Ask before the work of finding a path. Hosts up to
     * 1.1.0 end the struct before this. */
    bool (*wants_opens)(const struct preload_host *host, int32_t pid);
};

/* ---- Scanners ----------------------------------------------------------------------------- */

enum preload_scanner_ability {
    PRELOAD_SEES_EXECS = 1 << 0, /* reports EXEC as it happens */
    PRELOAD_SEES_EXITS = 1 << 1, /* reports EXIT for every process that it reported */
    PRELOAD_SEES_OPENS = 1 << 2, /* reports every open of a traced process */
    PRELOAD_SEES_READS = 1 << 3, /* reports every range that a traced process reads or faults in */
};

struct preload_scanner {
    size_t struct_size;
    /* What this instance can see on this kernel: enum preload_scanner_ability. Asked once. */
    uint32_t (*abilities)(void *self);
    /* For scanners that poll: once a cycle, or less often while execs are heard and none comes. */
    int (*scan)(void *self);
    /* Start or stop reporting the uses of a process and of its later children. Called for each
     * process of a launch as the host hears of it. Keep costly hooks off while none is traced. */
    int (*trace)(void *self, int32_t pid, bool on);
    /* Report what a traced process has used so far. Called at growing intervals, and at the end of
     * the launch. A process that is gone is no error. */
    int (*sample)(void *self, int32_t pid);
    /* Start or stop reporting the opens of all processes, because a predictor wants them. */
    int (*watch_opens)(void *self, bool on);
    /* For scanners that see opens but not reads. While on, another scanner sees all that this one
     * could, so it need report only what it hears much sooner. It is off at first, and while a
     * predictor wants every open. */
    int (*stand_by)(void *self, bool on);
};

/* ---- Predictors --------------------------------------------------------------------------- */

enum preload_predictor_flag {
    /* Send USE and FORGET_FILE events. Watching every open costs the whole machine, so ask only if
     * you need it. */
    PRELOAD_PREDICTOR_USES = 1 << 0,
    /* Offer load() the history from a state file of preload 0.6.4, as the two records below. It
     * goes to the first such predictor that has no saved records of its own. */
    PRELOAD_PREDICTOR_IMPORTS = 1 << 1,
};

/* An app, the seconds for which it ran, and the seconds of the whole history. */
#define PRELOAD_IMPORTED_APP "legacy-app"
/* Two apps, the seconds for which both ran, the mean seconds before each of 4 states was left, and
 * 4 by 4 counts of changes from one state to another. In a state's number, bit 0 is set while the
 * first app runs, and bit 1 while the second does. */
#define PRELOAD_IMPORTED_PAIR "legacy-chain"

/* A predictor makes no system call, and takes its time from the host alone: the same binary then
 * runs live, as a shadow and in a replay, with the same results. */
struct preload_predictor {
    size_t struct_size;
    uint32_t flags; /* enum preload_predictor_flag */
    /* Learn from an event, and reply with forecasts if something is needed at once. */
    int (*observe)(void *self, const struct preload_event *event);
    /* Forecast what will start, or be read, within horizon_s. Forecasts for running apps are
     * ignored. The planner weighs probabilities against sizes, so their values count, and not only
     * their order. It must not change what was learned: a replay skips calls that it can. */
    int (*predict)(void *self, double horizon_s);
    /* Write the model through host->write_record(). */
    int (*save)(void *self);
    /* Take back one record. Records come in the order written, before any event, and their ids are
     * valid. Any of them may be missing, after damage or a forget, so let each stand alone. Skip a
     * tag that you do not know. Failing drops only that record. */
    int (*load)(void *self, const char *tag, const struct preload_value *values, size_t count);
    /* Say why the app has its probability, through host->give_reason(), the main reason first. */
    int (*explain)(void *self, preload_app_id app, double horizon_s);
    /* About how many bytes the instance holds, for `preloadctl compare`. */
    size_t (*memory_bytes)(void *self);
    /* For a plugin of which only some instances need USE events: whether this one now acts as if it
     * had PRELOAD_PREDICTOR_USES. It is asked often, so it must be cheap. */
    bool (*wants_uses)(void *self);
};

/* ---- Fetchers ----------------------------------------------------------------------------- */

/* One chunk of a regular file. The host has opened and checked the file, left out what is cached,
 * and cut the range to the device's read-ahead window. The file can still shrink at any moment. */
struct preload_request {
    size_t struct_size;
    int fd;                  /* read-only; the host closes it */
    bool urgent;             /* a program is waiting for it */
    uint64_t offset, length; /* offset is page-aligned */
    /* The range is just one huge page, none of it is cached, and it is worth waiting for. Hosts up
     * to 1.1.0 end the struct before this. */
    bool is_huge_page;
};

struct preload_fetcher {
    size_t struct_size;
    /* Required. Bring the range into the page cache. Called on many worker threads at once. Return
     * once the read is queued, if you can: to keep their order, the urgent requests for a rotating
     * disk come one at a time. */
    int (*fetch)(void *self, const struct preload_request *request);
};

/* ---- Holders ------------------------------------------------------------------------------ */

/* This struct is passed in arrays, and so will never grow. */
struct preload_range {
    uint64_t offset, length; /* both are multiples of the page size */
};

/* A holder keeps cached pages from being evicted. The host decides what to hold, and when to let
 * go. It calls a holder in a process that does nothing else and has one thread, so these calls may
 * block and may handle signals. That process gives up every privilege once create() has returned,
 * and exits to let go of everything. The daemon also calls create() and destroy() itself, to check
 * the options. All three callbacks are required. */
struct preload_holder {
    size_t struct_size;
    /* Hold ranges of a regular file, which are ascending and were cached a moment ago. The fd is
     * read-only, and stays open until release(). The file can shrink at any moment. Set *handle,
     * or leave it NULL if this one file cannot be held. */
    int (*hold)(void *self, int fd, const struct preload_range *ranges, size_t count,
                void **handle);
    /* With `yields`, the pages should lose whatever standing holding gave them with the kernel. */
    void (*release)(void *self, void *handle, bool yields);
    /* Set *held_bytes to what is still in memory. It is called each cycle, and with `reclaiming`
     * up to 20 times a second while the kernel is evicting. Never read a lost page back. */
    int (*refresh)(void *self, bool reclaiming, uint64_t *held_bytes);
};

/* ---- The descriptor ----------------------------------------------------------------------- */

enum preload_kind {
    PRELOAD_SCANNER = 1,
    PRELOAD_PREDICTOR,
    PRELOAD_FETCHER,
    PRELOAD_HOLDER,
};

struct preload_plugin {
    size_t struct_size;
    uint32_t abi_version; /* PRELOAD_ABI_VERSION */
    const char *name;     /* the file's name without ".so": letters, digits, '_' and '-' */
    uint32_t kind;        /* enum preload_kind */
    const struct preload_option *options; /* ends with an entry whose name is NULL; may be NULL */
    size_t option_size;                   /* sizeof(struct preload_option) */
    const void *vtable; /* required: a struct preload_scanner, _predictor, _fetcher or _holder */
    /* Makes an instance. On failure, release everything: destroy() is not called. */
    int (*create)(const struct preload_host *host, void **self);
    void (*destroy)(void *self);
    const char *summary; /* one line, for `preloadctl plugins` */
};

__attribute__((visibility("default"))) const struct preload_plugin *preload_plugin_entry(void);

/* Defines the entry point, given the name of a static struct preload_plugin. */
#define PRELOAD_PLUGIN(descriptor)                                                                 \
    const struct preload_plugin *preload_plugin_entry(void)                                        \
    {                                                                                              \
        return &(descriptor);                                                                      \
    }

#ifdef __cplusplus
}
#endif

#endif
