/* Erases from the model what a user or the configuration asks to be erased. */
#include "catalog/paths.h"
#include "hostfs.h"
#include "pipeline/private.h"

static gboolean keep_record(void *catalog, const char *tag, const struct preload_value *values,
                            size_t count)
{
    return catalog_has_ids(catalog, values, count);
}

void pipeline_filter_sections(Pipeline *pipeline)
{
    GHashTableIter iter;
    gpointer section;

    g_hash_table_iter_init(&iter, pipeline->sections);
    while (g_hash_table_iter_next(&iter, NULL, &section))
        section_filter(section, keep_record, pipeline->catalog);
}

void pipeline_remove_app(Pipeline *pipeline, App *app)
{
    struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_FORGET_APP, app);

    pipeline_send(pipeline, &event, UID_UNKNOWN);
    catalog_remove_app(pipeline->catalog, app);
}

gboolean pipeline_remove_files(Pipeline *pipeline, guint32 recent)
{
    gboolean told = FALSE;

    CATALOG_FOREACH_FILE (pipeline->catalog, file) {
        gboolean orphan = file->opener && !catalog_app(pipeline->catalog, file->opener);
        file->opener = orphan ? 0 : file->opener;
        if (file->holders > 0 || (file->recent > recent && !orphan))
            continue;
        struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_FORGET_FILE, NULL);
        event.file = file->id;
        pipeline_send(pipeline, &event, UID_UNKNOWN);
        told |= file->recent != 0;
        catalog_remove_file(pipeline->catalog, file);
    }
    return told;
}

/* Its files are marked as opened by it, so that predictors forget them too. */
static void erase_app(Pipeline *pipeline, App *app)
{
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        const Footprint *footprint = &app->footprints[kind];
        for (guint i = 0; i < footprint->entry_count; i++)
            catalog_file(pipeline->catalog, footprint->entries[i].file)->opener = app->id;
    }
    pipeline_remove_app(pipeline, app);
}

void pipeline_drop_app(Pipeline *pipeline, App *app)
{
    preload_app_id id = app->id;

    pipeline_remove_app(pipeline, app);
    CATALOG_FOREACH_FILE (pipeline->catalog, file) {
        if (file->opener == id)
            file->opener = 0;
    }
    pipeline_filter_sections(pipeline);
}

void pipeline_forget_app(Pipeline *pipeline, App *app)
{
    erase_app(pipeline, app);
    pipeline_remove_files(pipeline, 0);
    pipeline_filter_sections(pipeline);
}

void pipeline_forget_all(Pipeline *pipeline)
{
    for (App *app; (app = catalog_next_app(pipeline->catalog, 0));)
        pipeline_remove_app(pipeline, app);
    pipeline_remove_files(pipeline, G_MAXUINT32);
    g_hash_table_remove_all(pipeline->sections);
    pipeline->changes++;
}

/* ---- What is one user's, or lies in one folder ---- */

typedef struct {
    uid_t uid;          /* or EVERY_USER */
    const char *folder; /* or a file; "/" covers everything */
    Footprint *footprint;
    GHashTable *erased; /* the set of File that the user has given up; may be NULL */
    GHashTable *names;  /* if not NULL, files that are named after one of these are covered too */
    const App *program; /* if not NULL, only its files are covered */
    gboolean by_folder; /* and of those, only what lies in a folder that is named after it */
} Erasure;

static gboolean covers(const Erasure *erasure, const File *file)
{
    if (erasure->program)
        return app_uses_file(erasure->program, file) &&
               (!erasure->by_folder || path_has_folder_of(file->path, erasure->program->name));
    return hostfs_below(file->path, erasure->folder) ||
           (erasure->names && path_is_named_after(file->path, erasure->names));
}

/* Takes the user out of the file's entry, and returns whether that has no user left. */
static gboolean give_up_entry(const File *file, gconstpointer data)
{
    const Erasure *erasure = data;
    Entry *entry = footprint_find(erasure->footprint, file->id);

    if ((erasure->uid != EVERY_USER && !entry_has_user(erasure->footprint, entry, erasure->uid)) ||
        !covers(erasure, file))
        return FALSE;
    if (erasure->erased)
        g_hash_table_add(erasure->erased, (gpointer)file);
    return erasure->uid == EVERY_USER ||
           !entry_remove_user(erasure->footprint, entry, erasure->uid);
}

/* Returns whether any entry has gone. */
static gboolean erase_entries(Catalog *catalog, App *app, Erasure erasure)
{
    Erasure unknown = erasure;
    gboolean is_user = app_has_user(app, erasure.uid);
    gboolean has_removed = FALSE;

    unknown.uid = UID_UNKNOWN;
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        erasure.footprint = unknown.footprint = &app->footprints[kind];
        /* A launch whose user could not be told may have been this user's. */
        if (is_user)
            has_removed |= footprint_remove_if(unknown.footprint, catalog, give_up_entry, &unknown);
        has_removed |= footprint_remove_if(erasure.footprint, catalog, give_up_entry, &erasure);
    }
    /* Block numbers and hashes stand for names too, and do not say whose or which. */
    if (has_removed)
        g_clear_pointer(&app->metadata, g_array_unref);
    if (has_removed || (!erasure.by_folder && (erasure.uid == EVERY_USER || is_user)))
        g_array_set_size(app->seen_once, 0);
    return has_removed;
}

/* Predictors that follow opens know of files that are in no footprint. With an `opener`, the files
 * that another app opened last are spared. */
static void erase_told_files(Pipeline *pipeline, const Erasure *erasure, preload_app_id opener)
{
    CATALOG_FOREACH_FILE (pipeline->catalog, file) {
        if (!file->recent || !covers(erasure, file) ||
            (erasure->uid != EVERY_USER && file->uid != erasure->uid && file->uid != UID_UNKNOWN) ||
            (opener && file->opener && file->opener != opener))
            continue;
        file->recent = 0;
        if (erasure->erased)
            g_hash_table_add(erasure->erased, file);
    }
    pipeline_remove_files(pipeline, 0);
    pipeline_filter_sections(pipeline);
    catalog_touch(pipeline->catalog);
    pipeline->changes++;
}

/* Takes the user out of the app, and erases the app if it was theirs alone. The caller removes the
 * files that this leaves unused. */
static void leave_app(Pipeline *pipeline, App *app, uid_t uid)
{
    gboolean is_user = app_has_user(app, uid);

    if (uid == EVERY_USER || (is_user && app->users->len == 1 && !app->is_always)) {
        erase_app(pipeline, app);
        return;
    }
    erase_entries(pipeline->catalog, app, (Erasure){uid, "/"});
    if (!is_user)
        return;
    /* Others may need some of it without having been seen to. */
    app_relearn(app);
    uids_remove(app->users, uid);
    uids_remove(app->always_users, uid);
    app_set_menu_names(app, uid, NULL);
}

static gboolean has_name_of(const Catalog *catalog, const App *app, const App *program)
{
    const File *name = catalog_find_file(catalog, program->name);

    return name && app_uses_file(app, name);
}

/* The apps that ran the program have its files too, and so may the helpers that it shares with
 * others. Any app may have read from its folders, as a launcher reads a browser's bookmarks. They
 * learn again what they need of those. */
static void erase_from_others(Catalog *catalog, const App *program, const GPtrArray *programs,
                              uid_t uid)
{
    CATALOG_FOREACH_APP (catalog, app) {
        if (g_ptr_array_find((GPtrArray *)programs, app, NULL))
            continue;
        gboolean is_related = has_name_of(catalog, app, program) ||
                              (app->role == GROUP_SHARED && has_name_of(catalog, program, app));
        Erasure erasure = {uid, .program = program, .by_folder = !is_related};
        if (erase_entries(catalog, app, erasure) ||
            (is_related && (uid == EVERY_USER || app_has_user(app, uid))))
            app_relearn(app);
    }
}

void pipeline_forget_programs(Pipeline *pipeline, const GPtrArray *programs, uid_t uid)
{
    for (guint i = 0; i < programs->len; i++)
        erase_from_others(pipeline->catalog, programs->pdata[i], programs, uid);
    for (guint i = 0; i < programs->len; i++) {
        preload_app_id id = ((App *)programs->pdata[i])->id;
        leave_app(pipeline, programs->pdata[i], uid);
        if (uid != EVERY_USER)
            erase_told_files(pipeline, &(Erasure){uid, "/"}, id);
    }
    pipeline_remove_files(pipeline, 0);
    pipeline_filter_sections(pipeline);
}

guint pipeline_forget_path(Pipeline *pipeline, const char *path, GHashTable *names, uid_t uid,
                           guint *apps)
{
    g_autoptr(GHashTable) erased = g_hash_table_new(NULL, NULL);
    Erasure erasure = {uid, path, .erased = erased};
    GHashTableIter iter;
    const File *file = NULL;

    /* All apps, since one that root started may have gone on as the user, as a login does. */
    for (guint id = 1; id < catalog_app_limit(pipeline->catalog); id++) {
        App *app = catalog_app(pipeline->catalog, id);
        if (!app)
            continue;
        gboolean is_inside = hostfs_below(app->name, path) != NULL;
        *apps += is_inside && (uid == EVERY_USER || app_has_user(app, uid));
        erase_entries(pipeline->catalog, app, erasure);
        if (is_inside)
            leave_app(pipeline, app, uid);
    }

    erasure.names = names;
    g_hash_table_iter_init(&iter, erased);
    while (names && g_hash_table_iter_next(&iter, (gpointer *)&file, NULL))
        g_hash_table_add(names, g_strdup(path_name(file->path)));
    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        if (names)
            erase_entries(pipeline->catalog, app, erasure);
    }
    erase_told_files(pipeline, &erasure, 0);
    return g_hash_table_size(erased);
}

/* ---- What the configuration excludes ---- */

/* A last rule of "!/" says what to watch, and names nothing. It erases only when the rules change,
 * so that a state from elsewhere can be opened and looked at. */
static GStrv find_erasing_rules(char **rules, gboolean have_changed)
{
    GStrv erasing = g_strdupv(rules);
    guint count = g_strv_length(erasing);

    if (!have_changed && count > 0 && g_str_equal(erasing[count - 1], "!/"))
        g_clear_pointer(&erasing[count - 1], g_free);
    return erasing;
}

static guint32 hash_prefix_rules(const Config *config)
{
    g_autofree char *apps = g_strjoinv("\n", config->exeprefix);
    g_autofree char *files = g_strjoinv("\n", config->mapprefix);

    return (g_str_hash(apps) * 31 + g_str_hash(files)) | 1;
}

typedef struct {
    const Pipeline *pipeline;
    char *const *rules;
    const char *app_name;
} Exclusion;

static gboolean is_excluded_file(const File *file, gconstpointer data)
{
    const Exclusion *exclusion = data;

    return !prefix_accepts(exclusion->rules, file->path) ||
           pipeline_hides_file(exclusion->pipeline, file->path, exclusion->app_name);
}

/* Returns whether any were known. */
static gboolean release_excluded_files(Pipeline *pipeline, char *const *rules)
{
    Exclusion exclusion = {pipeline, rules, ""};
    gboolean may_have_any = FALSE;
    gboolean found = FALSE;

    CATALOG_FOREACH_FILE (pipeline->catalog, file) {
        if (is_excluded_file(file, &exclusion)) {
            found |= file->recent != 0;
            file->recent = 0;
            may_have_any = TRUE;
        }
    }
    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        exclusion.app_name = app->name;
        for (int kind = 0; may_have_any && kind < LAUNCH_KIND_COUNT; kind++)
            found |= footprint_remove_if(&app->footprints[kind], pipeline->catalog,
                                         is_excluded_file, &exclusion);
    }
    return found;
}

/* Returns whether the prefix rules have changed. Any rule that was lifted may have kept files out
 * of footprints that seem complete. */
static gboolean note_rules(Pipeline *pipeline)
{
    const Config *config = pipeline->config;
    guint32 prefixes = hash_prefix_rules(config);
    guint32 others = g_int64_hash(&config->maxsize_bytes) * 8 + (config->remote_fs ? 4 : 0) +
                     (config->learns_documents ? 2 : 0) + 1;
    gboolean have_changed = pipeline->prefix_rules != 0 && pipeline->prefix_rules != prefixes;

    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        if (have_changed || (pipeline->other_rules != 0 && pipeline->other_rules != others))
            app_relearn(app);
    }
    pipeline->prefix_rules = prefixes;
    pipeline->other_rules = others;
    return have_changed;
}

gboolean pipeline_forget_excluded(Pipeline *pipeline)
{
    const Config *config = pipeline->config;
    Catalog *catalog = pipeline->catalog;
    gboolean have_changed = note_rules(pipeline);
    g_auto(GStrv) app_rules = find_erasing_rules(config->exeprefix, have_changed);
    g_auto(GStrv) file_rules = find_erasing_rules(config->mapprefix, have_changed);
    guint apps = catalog_app_count(catalog);

    for (guint id = 1; id < catalog_app_limit(catalog); id++) {
        App *app = catalog_app(catalog, id);
        if (app && pipeline_refuses(pipeline, app->name, EVERY_USER)) {
            g_autoptr(GPtrArray) programs = app_wished_programs(catalog, app);
            pipeline_forget_programs(pipeline, programs, EVERY_USER);
        } else if (app && !prefix_accepts(app_rules, app->name)) {
            erase_app(pipeline, app);
        }
    }
    if (!release_excluded_files(pipeline, file_rules) && catalog_app_count(catalog) == apps)
        return FALSE;
    pipeline_remove_files(pipeline, 0);
    pipeline_filter_sections(pipeline);
    pipeline->changes++;
    return TRUE;
}
