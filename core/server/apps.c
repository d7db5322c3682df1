/* Apps, and why they are or are not fetched, as JSON. */
#include "server/apps.h"

#include <string.h>

#include "appname.h"
#include "by-id.h"
#include "catalog/choices.h"
#include "catalog/paths.h"
#include "plan/demand.h"
#include "util/json.h"
#include "util/text.h"

void describe_names(GString *out, const Catalog *catalog, const App *app, uid_t viewer)
{
    static const char *const roles[GROUP_ROLE_COUNT] = {"unknown", "app", "part", "shared",
                                                        "login"};
    const App *leader = app_leader(catalog, app);
    g_autofree char *title = app_group_title(catalog, app, viewer);
    /* The leader may be another user's private script. */
    g_auto(GStrv) short_names = appname_short_names((may_see(leader, viewer) ? leader : app)->name);

    json_put_text(out, "path", app->name);
    json_put_int(out, "id", app->id);
    json_put_text(out, "name", title ? title : short_names[0]);
    json_put_text(out, "title", title);
    json_put_int(out, "group", leader->id);
    json_put_text(out, "role", roles[app->role]);
}

/* What all programs of the app need, with each page counted once. */
static guint64 find_group_bytes(const DaemonParts *daemon, const App *app, uid_t viewer)
{
    g_autoptr(GPtrArray) programs = app_programs(daemon->pipeline->catalog, app);
    g_autoptr(Forecast) forecast = forecast_new();

    for (guint i = 0; i < programs->len; i++) {
        if (may_see(programs->pdata[i], viewer))
            forecast_raise_app(forecast, ((App *)programs->pdata[i])->id, 1);
    }
    g_autoptr(Plan) plan = plan_new(daemon->pipeline->catalog, forecast,
                                    &(PlanLimits){G_MAXINT64, daemon->config->confidence});
    return plan->bytes;
}

static void put_summary(GString *out, const DaemonParts *daemon, const App *app,
                        const Forecast *forecast, uid_t viewer)
{
    describe_names(out, daemon->pipeline->catalog, app, viewer);
    json_put_int(out, "starts", (gint64)app->starts);
    json_put_real(out, "saved_s", savings_of_app(daemon->prefetcher->savings, app->id).saved_s);
    json_put_bool(out, "running", app->processes > 0);
    json_put_bool(out, "awaited", demand_is_awaited(app->attention));
    json_put_int(out, "bytes",
                 (gint64)footprint_bytes(app_next_footprint(app), daemon->pipeline->catalog,
                                         daemon->config->confidence));
    json_put_real(out, "probability", app->processes > 0 ? 0 : forecast_app(forecast, app->id));
}

static int compare_apps(gconstpointer first, gconstpointer second, gpointer forecast)
{
    const App *a = *(App *const *)first;
    const App *b = *(App *const *)second;
    double difference = forecast_app(forecast, b->id) - forecast_app(forecast, a->id);

    return difference != 0 ? (difference > 0) - (difference < 0) : strcmp(a->name, b->name);
}

void describe_apps(GString *out, const DaemonParts *daemon, uid_t viewer)
{
    g_autoptr(Forecast) forecast = pipeline_combined_forecast(daemon->pipeline);
    g_autoptr(GPtrArray) apps = g_ptr_array_new();
    g_autoptr(GArray) group_bytes = g_array_new(FALSE, TRUE, sizeof(guint64));

    CATALOG_FOREACH_APP (daemon->pipeline->catalog, app) {
        if (may_see(app, viewer))
            g_ptr_array_add(apps, app);
    }
    g_ptr_array_sort_with_data(apps, compare_apps, forecast);
    json_open(out, NULL, '[');
    for (guint i = 0; i < apps->len; i++) {
        const App *app = apps->pdata[i];
        guint64 *bytes = array_by_id(group_bytes, app_leader(daemon->pipeline->catalog, app)->id);
        if (*bytes == 0)
            *bytes = find_group_bytes(daemon, app, viewer);
        json_open(out, NULL, '{');
        put_summary(out, daemon, app, forecast, viewer);
        json_put_int(out, "group_bytes", (gint64)*bytes);
        json_close(out, '}');
    }
    json_close(out, ']');
}

static int compare_savings(gconstpointer first, gconstpointer second, gpointer savings)
{
    double difference = savings_of_app(savings, (*(App *const *)second)->id).saved_s -
                        savings_of_app(savings, (*(App *const *)first)->id).saved_s;

    return (difference > 0) - (difference < 0);
}

void describe_history(GString *out, const DaemonParts *daemon, uid_t viewer)
{
    Savings *savings = daemon->prefetcher->savings;
    g_autoptr(GPtrArray) apps = g_ptr_array_new();

    json_open(out, NULL, '{');
    json_open(out, "days", '[');
    for (guint days_ago = 0; days_ago < SAVINGS_DAYS; days_ago++) {
        char date[11];
        Saving saving = savings_of_day(savings, daemon->pipeline->clock.wall_s, days_ago, date);
        json_open(out, NULL, '{');
        json_put_text(out, "date", date);
        saving_describe(out, &saving);
        json_close(out, '}');
    }
    json_close(out, ']');

    CATALOG_FOREACH_APP (daemon->pipeline->catalog, app) {
        Saving saving = savings_of_app(savings, app->id);
        if (may_see(app, viewer) && (saving.launches > 0 || saving.saved_s != 0))
            g_ptr_array_add(apps, app);
    }
    g_ptr_array_sort_with_data(apps, compare_savings, savings);
    json_open(out, "apps", '[');
    for (guint i = 0; i < apps->len; i++) {
        Saving saving = savings_of_app(savings, ((App *)apps->pdata[i])->id);
        json_open(out, NULL, '{');
        describe_names(out, daemon->pipeline->catalog, apps->pdata[i], viewer);
        saving_describe(out, &saving);
        json_close(out, '}');
    }
    json_close(out, ']');
    json_close(out, '}');
}

static void put_predictor(GString *out, const Pipeline *pipeline, Predictor *predictor,
                          const App *app, uid_t viewer)
{
    g_autoptr(GArray) reasons = pipeline_explain(pipeline, predictor, app);

    json_open(out, predictor->instance->label, '{');
    json_put_real(out, "probability", forecast_app(predictor->forecast, app->id));
    json_put_bool(out, "shadow", !predictor->drives);
    json_open(out, "reasons", '[');
    for (guint i = 0; i < reasons->len; i++) {
        const Reason *reason = &g_array_index(reasons, Reason, i);
        if (viewer == 0 || !reason->other ||
            may_see(catalog_app(pipeline->catalog, reason->other), viewer))
            json_put_text(out, NULL, reason->text);
    }
    json_close(out, ']');
    json_close(out, '}');
}

/* Why the last traced launch was not learned whole, as phrases. */
static void put_limits(GString *out, const Config *config, guint limits)
{
    g_autofree char *maxsize = text_size(config->maxsize_bytes);
    g_autofree char *opened = text_size(LAUNCH_MAX_OPENED_BYTES);
    g_autofree char *bytes_phrase =
        g_strdup_printf("it read more than the cap of %s that model.maxsize sets", maxsize);
    g_autofree char *opened_phrase =
        g_strdup_printf("a file that was only seen opened is cut at the cap of %s", opened);
    const struct {
        Limits limit;
        const char *phrase;
    } phrases[] = {
        {LIMIT_FILES,
         "it used more than the cap of " G_STRINGIFY(LAUNCH_MAX_FILES) " files and names"},
        {LIMIT_RANGES, "it read more than the cap of " G_STRINGIFY(LAUNCH_MAX_RANGES) " ranges"},
        {LIMIT_BYTES, bytes_phrase},
        {LIMIT_OPENED, opened_phrase},
        {LIMIT_LOST, "a scanner lost reports, so files that were only seen opened count whole"},
    };

    json_open(out, "limits", '[');
    for (guint i = 0; i < G_N_ELEMENTS(phrases); i++) {
        if (limits & phrases[i].limit)
            json_put_text(out, NULL, phrases[i].phrase);
    }
    json_close(out, ']');
}

/* The size of each kind of launch that has a footprint of its own. */
static void put_kinds(GString *out, const DaemonParts *daemon, const App *app)
{
    static const char *const keys[LAUNCH_KIND_COUNT] = {"usual_bytes", "first_bytes",
                                                        "handover_bytes"};

    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        const Footprint *footprint = &app->footprints[kind];
        if (kind == LAUNCH_USUAL || footprint->launches > 0)
            json_put_int(out, keys[kind],
                         (gint64)footprint_bytes(footprint, daemon->pipeline->catalog,
                                                 daemon->config->confidence));
    }
}

static void put_footprint(GString *out, const DaemonParts *daemon, const App *app, uid_t viewer,
                          gboolean with_files, GHashTable *reachable)
{
    const Footprint *footprint = app_next_footprint(app);
    double threshold = daemon->config->confidence;
    guint files = 0;
    guint names = 0;

    if (with_files)
        json_open(out, "files", '[');
    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        const File *file = catalog_file(daemon->pipeline->catalog, entry->file);
        guint64 bytes = entry_bytes(footprint, entry, threshold);
        if (entry->confidence <= threshold || file->missing_since_s != 0)
            continue;
        ++*(bytes > 0 ? &files : &names);
        if (!with_files || (viewer != 0 && !(entry_has_user(footprint, entry, viewer) &&
                                             g_hash_table_contains(reachable, file->path))))
            continue;
        g_autofree char *uri = g_filename_to_uri(file->path, NULL, NULL);
        json_open(out, NULL, '{');
        json_put_text(out, "path", file->path);
        json_put_text(out, "uri", uri);
        json_put_int(out, "bytes", (gint64)bytes);
        json_put_real(out, "confidence", (double)(int)(entry->confidence * 1000 + 0.5F) / 1000);
        json_close(out, '}');
    }
    if (with_files)
        json_close(out, ']');

    json_open(out, "footprint", '{');
    json_put_int(out, "files", files);
    json_put_int(out, "names", names);
    json_put_int(out, "launches", app->footprint.launches);
    json_put_text(out, "learned_from", trace_detail_words[footprint->detail]);
    json_put_bool(out, "stale", footprint->stale);
    put_kinds(out, daemon, app);
    json_put_int(out, "choice_bytes", (gint64)choices_recurring_bytes(&app->footprint, threshold));
    put_limits(out, daemon->config, app->footprint.limits);
    json_close(out, '}');
}

const char *find_exclusion(const Config *config, const char *name)
{
    if (g_str_has_suffix(name, "/preloadctl") || g_str_has_suffix(name, "/preload"))
        return "it is part of preload";
    if (app_list_matches(config->never, name))
        return "apps.never names it";
    return prefix_accepts(config->exeprefix, name) ? NULL : "system.exeprefix leaves it out";
}

static void add_if_skipped(GPtrArray *skipped, const DaemonParts *daemon, const char *path)
{
    const GPtrArray *mounts = filesystems_mounts(daemon->filesystems);
    const Mount *mount = path ? mounts_find(mounts, path) : NULL;

    if (filesystems_refusal(daemon->config, mount) && !g_ptr_array_find(skipped, mount, NULL))
        g_ptr_array_add(skipped, (gpointer)mount);
}

static void put_mount(GString *out, const Mount *mount, const char *reason)
{
    json_open(out, NULL, '{');
    json_put_text(out, "mount", mount->point);
    json_put_text(out, "type", mount->type);
    json_put_text(out, "reason", reason);
    json_close(out, '}');
}

/* A FUSE server can have reads bypass the page cache, and the mount table does not say so. The sign
 * is a mount on which the app has names, and no pages but those of its code, which is mapped. */
static void put_direct_fuse(GString *out, const DaemonParts *daemon, const App *app, uid_t viewer)
{
    g_autoptr(GHashTable) named = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) read = g_hash_table_new(NULL, NULL);
    GHashTableIter iter;
    gpointer mount = NULL;

    for (guint i = 0; i < app->footprint.entry_count; i++) {
        const Entry *entry = &app->footprint.entries[i];
        const char *path = catalog_file(daemon->pipeline->catalog, entry->file)->path;
        mount = (gpointer)filesystems_accept(daemon->filesystems, daemon->config, path);
        if (mount && g_str_has_prefix(((Mount *)mount)->type, "fuse.") &&
            (viewer == 0 || entry_has_user(&app->footprint, entry, viewer)) &&
            !g_str_equal(path, app->name) && !strstr(path_name(path), ".so"))
            g_hash_table_add(entry->range_count > 0 ? read : named, mount);
    }
    g_hash_table_iter_init(&iter, named);
    while (g_hash_table_iter_next(&iter, &mount, NULL)) {
        if (!g_hash_table_contains(read, mount))
            put_mount(out, mount,
                      "no read there went through the page cache, as with direct_io or mergerfs's "
                      "cache.files=off");
    }
}

/* The filesystems on which a program has files that are not fetched. `app` may be NULL. */
static void put_skipped(GString *out, const DaemonParts *daemon, const char *name, const App *app,
                        uid_t viewer)
{
    g_autoptr(GPtrArray) skipped = g_ptr_array_new();

    add_if_skipped(skipped, daemon, name);
    if (app)
        add_if_skipped(skipped, daemon,
                       tracker_skipped_mount(daemon->scanners->tracker, name, viewer));
    for (guint i = 0; app && i < app->footprint.entry_count; i++) {
        const Entry *entry = &app->footprint.entries[i];
        if (viewer == 0 || entry_has_user(&app->footprint, entry, viewer))
            add_if_skipped(skipped, daemon,
                           catalog_file(daemon->pipeline->catalog, entry->file)->path);
    }

    json_open(out, "skipped", '[');
    for (guint i = 0; i < skipped->len; i++)
        put_mount(out, skipped->pdata[i], filesystems_refusal(daemon->config, skipped->pdata[i]));
    if (app)
        put_direct_fuse(out, daemon, app, viewer);
    json_close(out, ']');
}

/* The filesystems on which an app has files that are fetched and not held, once for each reason. */
static void put_not_held(GString *out, const DaemonParts *daemon, const App *app, uid_t viewer)
{
    const Footprint *footprint = app_next_footprint(app);
    g_autoptr(GHashTable) told = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    json_open(out, "not_held", '[');
    for (guint i = 0; daemon->holdable && i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        const File *file = catalog_file(daemon->pipeline->catalog, entry->file);
        if (entry->range_count == 0 || (viewer != 0 && !entry_has_user(footprint, entry, viewer)))
            continue;
        const Mount *mount = filesystems_accept(daemon->filesystems, daemon->config, file->path);
        if (!mount)
            continue;
        const char *reason = holdable_refusal(daemon->holdable, daemon->config, mount);
        if (!reason)
            reason = holding_file_refusal(daemon->holding, file);
        if (reason && g_hash_table_add(told, g_strconcat(reason, mount->point, NULL)))
            put_mount(out, mount, reason);
    }
    json_close(out, ']');
}

/* The programs of the whole app, and whether any of them is kept warm for this user. */
static void put_programs(GString *out, const DaemonParts *daemon, const App *app,
                         const Forecast *forecast, uid_t viewer)
{
    g_autoptr(GPtrArray) programs = app_programs(daemon->pipeline->catalog, app);
    gboolean is_always = FALSE;

    json_open(out, "programs", '[');
    for (guint i = 0; i < programs->len; i++) {
        const App *program = programs->pdata[i];
        if (!may_see(program, viewer))
            continue;
        json_open(out, NULL, '{');
        put_summary(out, daemon, program, forecast, viewer);
        json_close(out, '}');
        if (program == app || app_is_main(daemon->pipeline->catalog, program))
            is_always |= program->is_always || uids_contain(program->always_users, viewer) ||
                         (viewer == 0 && program->always_users->len > 0) ||
                         app_list_matches(daemon->config->always, program->name);
    }
    json_close(out, ']');
    json_put_bool(out, "always", is_always);
    json_put_int(out, "group_bytes", (gint64)find_group_bytes(daemon, app, viewer));
}

void describe_app(GString *out, const DaemonParts *daemon, const App *app, uid_t viewer,
                  gboolean with_files, GHashTable *reachable)
{
    const Pipeline *pipeline = daemon->pipeline;
    g_autoptr(Forecast) forecast = pipeline_combined_forecast(pipeline);

    put_summary(out, daemon, app, forecast, viewer);
    json_put_bool(out, "tracked", TRUE);
    json_put_text(out, "reason", find_exclusion(daemon->config, app->name));
    json_put_bool(out, "outside_mapprefix", !prefix_accepts(daemon->config->mapprefix, app->name));
    put_programs(out, daemon, app, forecast, viewer);
    json_open(out, "predictors", '{');
    for (guint i = 0; i < pipeline->predictors->len; i++)
        put_predictor(out, pipeline, pipeline->predictors->pdata[i], app, viewer);
    json_close(out, '}');
    put_footprint(out, daemon, app, viewer, with_files, reachable);
    put_skipped(out, daemon, app->name, app, viewer);
    put_not_held(out, daemon, app, viewer);
    json_put_real(out, "unpacking_saves_s", app->image_read_s);
}

static char *find_reason(const DaemonParts *daemon, const char *name, uid_t viewer)
{
    const Config *config = daemon->config;
    gint64 size = tracker_rejected_size(daemon->scanners->tracker, name, viewer);

    if (name[0] != '/')
        return g_strdup("no app has that name, and it is not a program on your PATH");
    if (find_exclusion(config, name))
        return g_strdup(find_exclusion(config, name));
    if (pipeline_refuses(daemon->pipeline, name, viewer == 0 ? EVERY_USER : viewer))
        return g_strdup("`preloadctl never` leaves it out");
    if (!config->doscan)
        return g_strdup("system.doscan is off");
    if (size >= 0) {
        g_autofree char *needs = text_size((guint64)size);
        g_autofree char *least = text_size(config->minsize_bytes);
        return g_strdup_printf("it was seen to use %s, and model.minsize is %s%s", needs, least,
                               prefix_accepts(config->mapprefix, name)
                                   ? ""
                                   : "; system.mapprefix leaves out its own file");
    }
    if (daemon->sees_execs)
        return g_strdup("it has not been seen to start");
    return g_strdup_printf("it has not been seen; no scanner sees execs, so it must be running at "
                           "one of the scans, which are %g s apart",
                           config->cycle_s);
}

void describe_untracked(GString *out, const DaemonParts *daemon, const char *name, uid_t viewer)
{
    g_autofree char *reason = find_reason(daemon, name, viewer);

    json_put_text(out, "path", name);
    json_put_bool(out, "tracked", FALSE);
    json_put_text(out, "reason", reason);
    put_skipped(out, daemon, name, NULL, viewer);
}
