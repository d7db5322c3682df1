#include "programs/profiling/warm.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fetch/engine.h"
#include "fetch/outcome.h"
#include "machine/memory.h"
#include "policy/catalog-jobs.h"
#include "util/error.h"
#include "versions/survey.h"

/* Enough lookups and reads in flight for a cloud volume's queue. */
#define FULL_DEPTH 128
#define PROGRESS_MS 200

static const JobMode check_all = {JOB_CHECK, JOB_URGENT, JOB_READ_THROUGH};
static const JobMode fetch_all = {JOB_FETCH, JOB_URGENT,
                                  JOB_MAY_WAKE | JOB_ALL_NAMES | JOB_READ_THROUGH};

struct Warmer {
    char *root; /* "" for none */
    Config *config;
    Pipeline *pipeline;
    Filesystems *filesystems;
    Executors *executors;
    guint64 room_bytes;

    /* The last fetch. */
    Outcome outcome;
    _Atomic guint64 done_bytes;
    guint64 all_bytes;
    WarmProgress progress;
    void *data;
};

Warmer *warmer_new(const char *root, gboolean uses_remote, GError **error)
{
    if (access("/proc/self/fd", F_OK) < 0) {
        fail(error, "/proc must be mounted");
        return NULL;
    }
    Executors *executors = executors_new(error);
    if (!executors)
        return NULL;

    g_autoptr(Warmer) warmer = g_new0(Warmer, 1);
    warmer->root = g_strdup(g_str_equal(root, "/") ? "" : root);
    warmer->config = config_new();
    warmer->config->remote_fs = uses_remote;
    config_set(warmer->config, "system.mapprefix", "", NULL);
    warmer->pipeline = pipeline_new(warmer->config);
    warmer->filesystems = filesystems_new(warmer->config->proc_root);
    warmer->executors = executors;
    if (!executors_start(executors, error))
        return NULL;
    return g_steal_pointer(&warmer);
}

void warmer_free(Warmer *warmer)
{
    /* A read that hangs still uses all of it. */
    if (!executors_stop(warmer->executors))
        return;
    executors_free(warmer->executors);
    outcome_clear(&warmer->outcome);
    pipeline_free(warmer->pipeline);
    filesystems_free(warmer->filesystems);
    config_free(warmer->config);
    g_free(warmer->root);
    g_free(warmer);
}

/* Two profiles may be of the same app, so each gets a number for a name. */
void warmer_add(Warmer *warmer, const ProfileApp *from, gboolean ignores_sizes)
{
    Catalog *catalog = warmer->pipeline->catalog;
    g_autofree char *name = g_strdup_printf("%u", catalog_app_limit(catalog));
    App *app = catalog_add_app(catalog, name, 0);
    ProfileUse use = {warmer->root, warmer->config->mapprefix, geteuid(), ignores_sizes};

    profile_apply(from, app, catalog, &use);
}

/* ---- Fetching ---- */

static void collect_part(void *data, const Job *part, gboolean is_last)
{
    Warmer *warmer = data;

    outcome_add(&warmer->outcome, part);
    catalog_note_job(warmer->pipeline, part);
}

static Plan *plan_all(const Warmer *warmer, guint64 budget_bytes, gboolean with_names)
{
    const Catalog *catalog = warmer->pipeline->catalog;
    g_autoptr(Forecast) forecast = forecast_new();
    PlanLimits limits = {budget_bytes, warmer->config->confidence};

    CATALOG_FOREACH_APP (catalog, app)
        forecast_raise_app(forecast, app->id, 1);
    g_autoptr(Plan) plan = plan_new(catalog, forecast, &limits);
    return plan_with_names(plan, catalog, forecast, limits.confidence,
                           with_names ? G_MAXUINT64 : 0);
}

static void submit(Warmer *warmer, JobMode mode)
{
    const Catalog *catalog = warmer->pipeline->catalog;
    gboolean is_fetch = mode.kind == JOB_FETCH;
    g_autoptr(Plan) plan = plan_all(warmer, is_fetch ? warmer->room_bytes : G_MAXINT64,
                                    is_fetch || mode.flags & JOB_FIND_METADATA);
    Job *job = catalog_job_for_plan(warmer->pipeline, plan, mode, 0);
    const App *only = catalog_app_count(catalog) == 1 ? catalog_next_app(catalog, 0) : NULL;

    if (is_fetch)
        warmer->all_bytes = plan->bytes;
    if (is_fetch && only && only->metadata)
        job->metadata = g_array_ref(only->metadata);
    job->done_bytes = &warmer->done_bytes;
    job->done = collect_part;
    job->data = warmer;
    outcome_clear(&warmer->outcome);
    engine_submit(warmer->executors, warmer->filesystems, warmer->config, job);
}

static Outcome fetch_and_wait(Warmer *warmer, JobMode mode)
{
    submit(warmer, mode);
    warmer_await(warmer);
    return warmer->outcome;
}

/* ---- Files that are elsewhere ---- */

/* Where the path leads if its links are followed inside the root. NULL if nowhere else. */
static char *resolve_in_root(const Warmer *warmer, const char *path)
{
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_IN_ROOT};
    int root = open(*warmer->root ? warmer->root : "/", O_PATH | O_CLOEXEC);
    int found = (int)syscall(SYS_openat2, root, path + strlen(warmer->root), &how, sizeof how);
    g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", found);
    g_autofree char *target = found >= 0 ? g_file_read_link(link, NULL) : NULL;

    if (found >= 0)
        close(found);
    if (root >= 0)
        close(root);
    return target && !g_str_equal(target, path) ? g_steal_pointer(&target) : NULL;
}

/* Returns whether any of the files that were not found has turned up under another path. */
static gboolean follow_moves(Warmer *warmer)
{
    Catalog *catalog = warmer->pipeline->catalog;
    g_autoptr(Survey) survey = survey_new(filesystems_mounts(warmer->filesystems), -1);
    g_autoptr(GPtrArray) missing = g_ptr_array_new();
    Job *job = catalog_job_new((JobMode){JOB_TASK, JOB_URGENT, JOB_MAY_WAKE});

    for (guint id = 1; id < catalog_file_limit(catalog); id++) {
        File *file = catalog_file(catalog, id);
        if (!file || file->missing_since_s == 0)
            continue;
        g_ptr_array_add(missing, file);
        catalog_job_add_file(job, file, geteuid());
        job_add_range(job, (JobRange){0, PAGE_BYTES});
    }
    job->task = survey_run;
    job->task_data = survey;
    job->task_queue = "surveys";
    /* The root counts as a program that is starting, for which no other version is sought. */
    survey->program = g_strdup(warmer->root);
    survey->is_starting = TRUE;
    survey->sole_user = geteuid();
    survey->files_since_s = LEARNED_ELSEWHERE_S;
    engine_submit(warmer->executors, warmer->filesystems, warmer->config, job);
    warmer_await(warmer);

    for (guint i = 0; i < missing->len; i++) {
        const File *file = missing->pdata[i];
        char *target = resolve_in_root(warmer, file->path);
        if (target)
            g_hash_table_insert(survey->paths, g_strdup(file->path), target);
    }
    if (g_hash_table_size(survey->paths) == 0)
        return FALSE;
    CATALOG_FOREACH_APP (catalog, app)
        app_move_files(app, app, catalog,
                       &(AppUpdate){app->name, survey->paths, .resized = survey->resized});
    return TRUE;
}

/* ---- The three uses ---- */

static gboolean report_progress(gpointer data)
{
    Warmer *warmer = data;

    warmer->progress(warmer->data, MIN(warmer->done_bytes, warmer->all_bytes), warmer->all_bytes);
    return G_SOURCE_CONTINUE;
}

/* More than this would only push out what was fetched first. */
static guint64 find_room(const Config *config)
{
    Memory machine = memory_read_machine(config->proc_root);

    if (machine.total_bytes == 0)
        return G_MAXINT64;
    Memory cgroup = memory_read_cgroup(config->proc_root, config->sys_root, machine.total_bytes);
    if (cgroup.total_bytes == 0)
        return machine.available_bytes;
    return MIN(machine.available_bytes, cgroup.available_bytes);
}

Warmth warmer_fetch_all(Warmer *warmer, WarmProgress progress, void *data)
{
    Warmth warmth = {.room_bytes = find_room(warmer->config)};
    g_autoptr(Plan) whole = plan_all(warmer, G_MAXINT64, FALSE);
    guint source = g_timeout_add(PROGRESS_MS, report_progress, warmer);

    warmer->progress = progress;
    warmer->data = data;
    warmer->config->fetch.depth = FULL_DEPTH;
    warmer->config->fetch.phases = 1;
    warmer->room_bytes = warmth.room_bytes;
    warmth.fetched_bytes = fetch_and_wait(warmer, fetch_all).fetched_bytes;
    gboolean has_moved = follow_moves(warmer);

    /* The kernel may drop a few pages at any time, so what is gone already is fetched once more. */
    Outcome check = fetch_and_wait(warmer, check_all);
    if (has_moved || (check.missing_bytes > 0 && whole->bytes <= warmth.room_bytes)) {
        warmth.fetched_bytes += fetch_and_wait(warmer, fetch_all).fetched_bytes;
        check = fetch_and_wait(warmer, check_all);
    }
    g_source_remove(source);

    warmth.files = check.files;
    warmth.absent_files = plan_count_files(whole) - MIN(plan_count_files(whole), check.files);
    warmth.bytes = check.wanted_bytes;
    warmth.uncached_bytes =
        MAX(check.missing_bytes, warmth.bytes - MIN(warmth.bytes, warmth.room_bytes));
    return warmth;
}

void warmer_begin_launch(Warmer *warmer, guint64 most_bytes)
{
    warmer->room_bytes = most_bytes;
    submit(warmer, (JobMode){JOB_FETCH, JOB_URGENT, JOB_MAY_WAKE | JOB_ALL_NAMES | JOB_UNMARKED});
}

void warmer_await(Warmer *warmer)
{
    while (executors_pending(warmer->executors) > 0)
        g_main_context_iteration(NULL, TRUE);
}

void warmer_find_blocks(Warmer *warmer, ProfileApp *app)
{
    warmer_add(warmer, app, TRUE);
    const GArray *found =
        fetch_and_wait(warmer, (JobMode){JOB_CHECK, JOB_URGENT, JOB_FIND_METADATA}).metadata;
    g_array_append_vals(app->blocks, found->data, found->len);
    if (*warmer->root)
        profile_move_blocks(app->blocks, warmer->root, "/");
}
