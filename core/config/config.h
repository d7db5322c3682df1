/* The configuration: defaults, overlaid with the file and its drop-ins. Immutable once loaded. The
 * main thread loads and frees it. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>

#include "config/rules.h"
#include "loader/loader.h"

typedef enum {
    FETCH_ORDER_AUTO,
    FETCH_ORDER_NONE,
    FETCH_ORDER_PATH,
    FETCH_ORDER_INODE,
    FETCH_ORDER_BLOCK,
} FetchOrder;

typedef enum {
    FORMULA_AUTO,
    FORMULA_ROOM,
    FORMULA_THESIS,
} BudgetFormula;

/* A size of "auto". */
#define SIZE_AUTO G_MAXUINT64

/* How reads are scheduled. A zero leaves the choice to the kind of device. */
typedef struct {
    guint64 gap_bytes; /* fetch.gap: holes up to this size between ranges are read too */
    int depth;         /* fetch.depth: lookups and reads in flight on one device */
    int phases;        /* fetch.phases: groups, by first use, in which a launch is fetched */
    FetchOrder order;  /* fetch.order */
    gboolean metadata; /* fetch.metadata: the block device may be opened, to sweep it */
} FetchSettings;

/* One instance of a plugin: `plugins: {LABEL: {plugin: NAME, OPTION: VALUE}}`. */
typedef struct {
    char *label;
    const Plugin *plugin; /* owned by the loader */
    GHashTable *options;  /* name -> checked text, for every option of the plugin */
} InstanceConfig;

typedef struct {
    double cycle_s;        /* model.cycle */
    double halflife_h;     /* model.halflife */
    guint64 minsize_bytes; /* model.minsize */
    int memtotal_percent;  /* model.memtotal */
    int memfree_percent;   /* model.memfree */
    int memcached_percent; /* model.memcached */
    BudgetFormula formula; /* model.formula; see config_formula() */
    guint64 budget_bytes;  /* model.budget; may be SIZE_AUTO */
    guint64 hold_bytes;    /* model.hold; may be SIZE_AUTO */
    double window_s;       /* model.window: how long after its exec a launch is watched */
    double loadtime_s;     /* model.loadtime: and how long for what it goes on to load */
    guint64 maxsize_bytes; /* model.maxsize */
    double confidence;     /* model.confidence: fetch what more than this share of launches used */
    gboolean learns_documents; /* model.documents */
    int max_apps;              /* model.maxapps */

    gboolean doscan;             /* system.doscan */
    gboolean dopredict;          /* system.dopredict */
    int autosave_s;              /* system.autosave; 0 for never */
    GStrv exeprefix;             /* system.exeprefix */
    GStrv mapprefix;             /* system.mapprefix */
    char *proc_root;             /* system.procroot */
    char *sys_root;              /* system.sysroot */
    gboolean on_battery;         /* system.onbattery: speculate on battery too */
    gboolean remote_fs;          /* system.remotefs: use network filesystems too */
    GStrv hold_mounts;           /* system.holdmounts */
    GStrv installers;            /* system.installers */
    GStrv profile_folders;       /* system.profiles */
    int disk_idle_s;             /* system.diskidle: a rotating disk idle this long may be asleep */
    double mem_pressure_percent; /* system.mempressure: stalled share that stops speculation */
    double io_pressure_percent;  /* system.iopressure */
    double cpu_load_percent;     /* system.cpuload */
    guint64 record_bytes;        /* system.recordsize: the cap on --record */

    FetchSettings fetch;

    GStrv always; /* apps.always: paths or bare names, with * and ?, to keep warm */
    GStrv never;  /* apps.never: the same, never to learn or fetch */

    /* Arrays of InstanceConfig. */
    GPtrArray *scanners;
    GPtrArray *predictors;
    GPtrArray *shadow;
    InstanceConfig *fetcher;
    InstanceConfig *holder; /* NULL if none is installed */

    /* The lists of rules as they were written. The members above have what they mean. */
    struct {
        GStrv exeprefix, mapprefix, always, never, hold_mounts;
    } written;
    gboolean sets_percentages; /* memtotal, memfree or memcached was given */
} Config;

typedef enum {
    CONFIG_CHECK_TRUST = 1 << 0, /* the command line did not name the file: see trust_check() */
} ConfigFlags;

/* Reads a YAML file or a 0.6.4 preload.conf, then PATH.d/, loading the plugins that they name to
 * check their kinds and options. A NULL or empty path gives the defaults. Warnings are logged.
 * An error in a file takes up to three lines: its place and cause, the line, and a caret. */
Config *config_load(const char *path, ConfigFlags flags, Loader *loader, GError **error);

/* The defaults, with no instances. */
Config *config_new(void);
void config_free(Config *config);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Config, config_free)

/* The file to use in a directory: preload.yaml, else preload.conf, else NULL. The old file also
 * wins over an unchanged sample. Where there are only drop-ins, it is the preload.yaml that they
 * belong to. */
char *config_find(const char *directory);

/* Sets a core setting such as "model.cycle" from text, while a configuration is being built. */
gboolean config_set(Config *config, const char *key, const char *text, GError **error);

/* Works the rules out from Config.written, as the files are now. */
void config_expand_rules(Config *config);

/* model.formula, with "auto" decided. */
BudgetFormula config_formula(const Config *config);

static inline double config_halflife_s(const Config *config)
{
    return config->halflife_h * 3600;
}

/* The drivers and then the shadows, in the order of Pipeline.predictors. */
const InstanceConfig *config_predictor_at(const Config *config, guint index);

/* The effective configuration, as YAML that loads to the same values. */
char *config_to_yaml(const Config *config);

/* Every key, those of the loader's plugins included, as a JSON Schema and as Markdown. */
char *config_schema(Loader *loader);
char *config_reference(Loader *loader);

/* An instance's option, or else a core setting such as "model.halflife", as checked text: numbers
 * and sizes in plain decimal, booleans as "true" or "false". NULL if there is none. */
char *config_lookup(const Config *config, const InstanceConfig *instance, const char *name);

/* An instance with the plugin's default options, which instance_config_set() checks and changes. */
InstanceConfig *instance_config_new(const char *label, const Plugin *plugin);
gboolean instance_config_set(InstanceConfig *instance, const char *name, const char *text,
                             GError **error);
void instance_config_free(InstanceConfig *instance);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(InstanceConfig, instance_config_free)
