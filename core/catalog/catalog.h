/* The catalog: every app and file that is known, and what each app needs to start. For the main
 * thread. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>
#include <sys/types.h>

#include "catalog/file-version.h"
#include "catalog/footprint.h"

typedef struct Catalog Catalog;

#define APP_MAX_USERS 256
#define APP_MAX_SEEN_ONCE 65536

typedef struct {
    preload_file_id id;
    guint32 holders;    /* footprints and open launches that mention it */
    guint32 references; /* the catalog's, and one for each job that uses its path */
    uid_t uid;          /* who last opened it: fetches that no app asks for are made as this user */
    uid_t starter;      /* of the container that used it, who may reach it; else UID_UNKNOWN */
    guint32 recent;     /* nonzero if predictors were told of it; higher is later */
    preload_app_id opener; /* the app that last opened it, if predictors were told */
    float missing_since_s; /* model time at which it was found deleted, or 0 */
    FileVersion version;   /* as it was last seen */
    bool is_newly_learned; /* a launch that used it has been learned since then */
    char path[];
} File;

/* A launch is evidence only about launches of its own kind. */
typedef enum {
    LAUNCH_USUAL,
    LAUNCH_FIRST,    /* the first since login, which may probe hardware or start services */
    LAUNCH_HANDOVER, /* beside a running copy, to which it may only pass a request */
    LAUNCH_KIND_COUNT,
} LaunchKind;

/* A program's place in a group: see groups.h. */
typedef enum {
    GROUP_UNKNOWN,
    GROUP_LEADER, /* a person has started it, and it leads a group */
    GROUP_PART,   /* a wrapper or helper of one app */
    GROUP_SHARED, /* a helper of several, and so part of none */
    GROUP_LOGIN,
    GROUP_ROLE_COUNT,
} GroupRole;

typedef struct {
    uid_t uid;
    GStrv names;
} MenuNames;

typedef struct {
    preload_app_id id;
    char *name;
    GroupRole role;
    gboolean is_service;    /* with GROUP_LEADER: each start so far had Origin.is_service */
    preload_app_id part_of; /* with GROUP_PART: a program that is nearer to its group's leader */
    /* Release 1.1.0 learned it, and it may have the files of apps that were started through it. */
    gboolean predates_groups;
    GArray *menus; /* MenuNames, for each user whose menu has been read */
    GArray *users; /* uid_t of each who started it; the first is charged for its place */
    guint64 starts;
    double weight; /* the fading count of starts, as of last_start_s */
    double last_start_s;
    double started_wall_s; /* the Unix time of its last start, or 0 if that was not noted */
    double attention;      /* how much its recent launches were waited for, from 0 to 1 */
    double last_exec_s;    /* 0 if none was seen since the daemon started */
    double image_read_s;   /* how long an AppImage's mount last took to read; 0 if not seen */
    double open_since_s;   /* while it runs, its pages are planned from this model time on */
    guint processes;       /* it is running if this is not 0 */
    GArray *metadata; /* MetadataRange, or NULL if unknown. It is replaced, and never changed. */
    union {
        Footprint footprints[LAUNCH_KIND_COUNT]; /* empty for a kind that has not needed its own */
        Footprint footprint;                     /* that of LAUNCH_USUAL */
    };
    guint first_launches; /* how many of LAUNCH_FIRST were learned from */
    guint32 session;      /* the login in which it last started; 0 if none since the daemon did */
    gboolean has_run_since_login;
    gboolean is_always;   /* by root's `preloadctl always` */
    GArray *always_users; /* uid_t of each ordinary user who has asked the same */
    /* Its launch goes on after its own processes have ended, as a wrapper's or a daemon's does. */
    gboolean outlives_program;
    GArray *seen_once; /* guint32, oldest first: hashes of paths that await a second sighting */
} App;

Catalog *catalog_new(void);
void catalog_free(Catalog *catalog);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Catalog, catalog_free)

/* Ids run from 1 to one less than the limit, with gaps, for which the result is NULL. */
guint catalog_app_limit(const Catalog *catalog);
guint catalog_file_limit(const Catalog *catalog);
App *catalog_app(const Catalog *catalog, preload_app_id id);
File *catalog_file(const Catalog *catalog, preload_file_id id);
guint catalog_app_count(const Catalog *catalog);
guint catalog_file_count(const Catalog *catalog);

App *catalog_find_app(const Catalog *catalog, const char *name);
File *catalog_find_file(const Catalog *catalog, const char *path);

/* Adds a name that is not there yet, under a free id; an id of 0 takes the lowest. */
App *catalog_add_app(Catalog *catalog, const char *name, preload_app_id id);
File *catalog_add_file(Catalog *catalog, const char *path, preload_file_id id);
File *catalog_intern_file(Catalog *catalog, const char *path);

/* The name must be its own, or free. */
void catalog_rename_app(Catalog *catalog, App *app, const char *name);

/* Predictors must be told first: use pipeline_forget_app(). */
void catalog_remove_app(Catalog *catalog, App *app);
void catalog_remove_file(Catalog *catalog, File *file);

/* Rises whenever a footprint changes, so that plans can be kept until then. */
guint64 catalog_generation(const Catalog *catalog);
void catalog_touch(Catalog *catalog);

/* Whether every app and file that a record names is here. */
gboolean catalog_has_ids(const Catalog *catalog, const struct preload_value *values, size_t count);

/* Keeps a file's memory, though not its place in the catalog. For the main thread alone. */
File *file_ref(File *file);
void file_unref(File *file);

/* For an array of uid_t. */
gboolean uids_contain(const GArray *uids, uid_t uid);
void uids_remove(GArray *uids, uid_t uid);

gboolean app_has_user(const App *app, uid_t uid);
void app_add_user(App *app, uid_t uid);
/* A Unix time at which it was in use, and as late as is known. */
double app_last_start_wall_s(const App *app);
double app_weight(const App *app, double now_s, double halflife_s);

/* What a launch of the kind is expected to need. */
const Footprint *app_footprint_for(const App *app, LaunchKind kind);
/* The same for the app's next real start, or for the one that is running. */
const Footprint *app_next_footprint(const App *app);
/* Whether the file is its program, or is in any of its footprints. */
gboolean app_uses_file(const App *app, const File *file);
/* Has its next launch traced, and weigh more than all before it. */
void app_relearn(App *app);
/* Says whether that start is the first since login. */
void app_set_has_run(App *app, Catalog *catalog, gboolean has_run_since_login);

/* Empties a footprint, and lets go of its files. */
void footprint_clear(Footprint *footprint, Catalog *catalog);
/* Appends an entry and its ranges, and holds its file. Entries must come in order of file id. */
void footprint_append(Footprint *footprint, Catalog *catalog, Entry entry, const Range *ranges);
typedef gboolean (*FileTest)(const File *file, gconstpointer data);
/* Returns whether it removed any entry. */
gboolean footprint_remove_if(Footprint *footprint, Catalog *catalog, FileTest is_unwanted,
                             gconstpointer data);
/* The size of the ranges whose confidence exceeds the threshold, in files that still exist. */
guint64 footprint_bytes(const Footprint *footprint, const Catalog *catalog, double threshold);

#define CATALOG_FOREACH_APP(catalog, app)                                                          \
    for (App *app = catalog_next_app(catalog, 0); app; app = catalog_next_app(catalog, app->id))
App *catalog_next_app(const Catalog *catalog, preload_app_id after);

/* The statement may remove its file. `break` only ends the turn, as `continue` does. */
#define CATALOG_FOREACH_FILE(catalog, file)                                                        \
    for (guint file##_id = 1; file##_id < catalog_file_limit(catalog); file##_id++)                \
        for (File * (file) = catalog_file(catalog, file##_id); (file); (file) = NULL)
