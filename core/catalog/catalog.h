/* The catalog: every app and file that is known, and what each app needs to start. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>
#include <sys/types.h>

#include "catalog/footprint.h"
#include "catalog/version.h"

#define APP_MAX_USERS 256
/* Stands for a user who could not be told. It has the rights of nobody in particular. */
#define UID_UNKNOWN ((uid_t)-1)

typedef struct {
    preload_file_id id;
    guint32 holders;    /* footprints and open launches that mention it */
    guint32 references; /* the catalog's, and one for each job that uses its path */
    uid_t uid;          /* who last opened it: fetches that no app asks for are made as this user */
    guint32 recent;     /* nonzero if predictors were told of it; higher is later */
    preload_app_id opener; /* the app that last opened it, if predictors were told */
    float missing_since_s; /* model time at which it was found deleted, or 0 */
    FileVersion version;   /* as it was last seen */
    char path[];
} File;

/* A stretch of a block device that holds inodes or directories: see fetch/metadata.h. */
typedef struct {
    guint64 first_page;
    guint32 pages;
    guint32 mount_hash;
} MetadataRange;

#define METADATA_LAST_PAGE ((guint64)1 << 39)
#define METADATA_MAX_PAGES 512   /* in one range */
#define METADATA_MAX_RANGES 4096 /* for one app */

typedef struct {
    preload_app_id id;
    char *name;
    GArray *users; /* uid_t of each who started it; the first is charged for its place */
    guint64 starts;
    double weight; /* the fading count of starts, as of last_start_s */
    double last_start_s;
    guint processes; /* it is running if this is not 0 */
    Footprint footprint;
    GArray *metadata; /* MetadataRange, or NULL if unknown. It is replaced, and never changed. */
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

gboolean app_has_user(const App *app, uid_t uid);
void app_add_user(App *app, uid_t uid);
double app_weight(const App *app, double now_s, double halflife_s);

#define CATALOG_FOREACH_APP(catalog, app)                                                          \
    for (App *app = catalog_next_app(catalog, 0); app; app = catalog_next_app(catalog, app->id))
App *catalog_next_app(const Catalog *catalog, preload_app_id after);
