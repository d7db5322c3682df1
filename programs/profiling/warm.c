#include "programs/profiling/warm.h"

#include <string.h>
#include <sys/resource.h>

#include "autoclose.h"
#include "fetch/engine.h"
#include "fetch/outcome.h"
#include "machine/memory.h"
#include "policy/catalog-jobs.h"
#include "procfs.h"
#include "programs/profiling/fit.h"
#include "versions/survey.h"

/* Enough lookups and reads in flight for a cloud volume's queue. */
#define FULL_DEPTH 128
/* Of the descriptors and threads that are allowed, each of those gets this many. */
#define ALLOWANCE_PER_READ 16
/* A phase waits for its slowest lookup, which pays only if it has several for each thread. */
#define FILES_PER_PHASE (4 * FULL_DEPTH)
#define PROGRESS_MS 200

#define ASKED_FOR (JOB_MAY_WAKE | JOB_ALL_NAMES | JOB_OPEN_ONCE | JOB_ASKED_FOR)
static const JobMode check_all = {JOB_CHECK, JOB_URGENT, JOB_READ_THROUGH};
static const JobMode fetch_all = {JOB_FETCH, JOB_URGENT, ASKED_FOR | JOB_READ_THROUGH};
static const JobMode fetch_beside = {JOB_FETCH, JOB_URGENT, ASKED_FOR};

struct Warmer {
    char *root; /* "" for none */
    Config *config;
    Pipeline pipeline; /* it has only a catalog */
    Filesystems *filesystems;
    Executors *executors;
    guint64 room_bytes;
    GHashTable
        *served; /* the set of Files that a server has given, and that are not opened again */
    Warmth of_served;

    /* The last fetch. */
    Outcome outcome;
    _Atomic guint64 done_bytes;
    guint64 all_bytes;
    WarmProgress progress;
    void *data;
    double patience_s, silent_s;
    guint64 activity;
    const char *silent_mount;
};

Warmer *warmer_new(const char *root, gboolean uses_remote, GError **error)
{
    Executors *executors = executors_new(error);
    if (!executors)
        return NULL;

    g_autoptr(Warmer) warmer = g_new0(Warmer, 1);
    warmer->root = g_strdup(root);
    warmer->config = config_new();
    warmer->config->remote_fs = uses_remote;
    config_set(warmer->config, "system.mapprefix", "", NULL);
    warmer->pipeline = (Pipeline){warmer->config, catalog_new()};
    warmer->served = g_hash_table_new(NULL, NULL);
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
    catalog_free(warmer->pipeline.catalog);
    g_hash_table_unref(warmer->served);
    filesystems_free(warmer->filesystems);
    config_free(warmer->config);
    g_free(warmer->root);
    g_free(warmer);
}

/* Two profiles may be of the same app, so each gets a number for a name. */
void warmer_add(Warmer *warmer, const ProfileApp *from, gboolean ignores_sizes)
{
    Catalog *catalog = warmer->pipeline.catalog;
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
    catalog_note_job(&warmer->pipeline, part);
    for (guint i = 0; part->mode.flags & JOB_OPEN_ONCE && i < part->files->len; i++) {
        const JobFile *seen = job_file(part, i);
        guint64 missing_bytes = job_file_missing_bytes(seen);
        if (seen->state != FILE_PRESENT || seen->range_count == 0)
            continue;
        g_hash_table_add(warmer->served, seen->source);
        warmer->of_served.files++;
        warmer->of_served.bytes += seen->wanted_bytes;
        warmer->of_served.uncached_bytes += missing_bytes - MIN(missing_bytes, seen->fetched_bytes);
    }
}

static Plan *plan_all(const Warmer *warmer, guint64 budget_bytes, gboolean with_names)
{
    const Catalog *catalog = warmer->pipeline.catalog;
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
    const Catalog *catalog = warmer->pipeline.catalog;
    gboolean is_fetch = mode.kind == JOB_FETCH;
    g_autoptr(Plan) plan = plan_all(warmer, is_fetch ? warmer->room_bytes : G_MAXINT64,
                                    is_fetch || mode.flags & JOB_FIND_METADATA);
    Job *job = catalog_job_for_plan(&warmer->pipeline, plan, mode, 0);
    const App *only = catalog_app_count(catalog) == 1 ? catalog_next_app(catalog, 0) : NULL;

    for (guint i = job->files->len; i-- > 0;) {
        if (!g_hash_table_contains(warmer->served, job_file(job, i)->source))
            continue;
        job->free_source(job_file(job, i)->source);
        g_array_remove_index_fast(job->files, i);
    }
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
    if (!warmer->silent_mount)
        submit(warmer, mode);
    warmer_await(warmer);
    return warmer->outcome;
}

/* ---- Files that are elsewhere ---- */

/* A Job.task. After the survey, it finds where each path leads if its links are followed inside the
 * root, which the survey has as its program. */
static void find_elsewhere(Job *job, Users *users)
{
    Survey *survey = job->task_data;

    survey_run(job, users);
    for (guint i = 0; i < job->files->len; i++) {
        const char *path = job_file(job, i)->path;
        autoclose int found = open_in_root(survey->program, path + strlen(survey->program));
        g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", found);
        g_autofree char *target = g_file_read_link(link, NULL);
        if (target && !g_str_equal(target, path))
            g_hash_table_insert(survey->paths, g_strdup(path), g_steal_pointer(&target));
    }
}

/* Returns whether any of the files that were not found has turned up under another path. */
static gboolean follow_moves(Warmer *warmer)
{
    Catalog *catalog = warmer->pipeline.catalog;
    /* With no mounts to go by, the survey keeps off no server. */
    g_autoptr(GPtrArray) no_mounts = g_ptr_array_new();
    g_autoptr(Survey) survey = survey_new(no_mounts, -1);
    Job *job = catalog_job_new((JobMode){JOB_TASK, JOB_URGENT, JOB_MAY_WAKE});

    for (guint id = 1; id < catalog_file_limit(catalog); id++) {
        File *file = catalog_file(catalog, id);
        if (!file || file->missing_since_s == 0)
            continue;
        catalog_job_add_file(job, file, geteuid());
        job_add_range(job, (JobRange){0, PAGE_BYTES});
    }
    job->task = find_elsewhere;
    job->task_data = survey;
    job->task_queue = "surveys";
    /* The root counts as a program that is starting, for which no other version is sought. */
    survey->program = g_strdup(warmer->root);
    survey->is_starting = TRUE;
    survey->sole_user = geteuid();
    survey->files_since_s = LEARNED_ELSEWHERE_S;
    engine_submit(warmer->executors, warmer->filesystems, warmer->config, job);
    warmer_await(warmer);
    /* A task that hangs still uses the survey. */
    if (warmer->silent_mount)
        survey = NULL;
    if (!survey || g_hash_table_size(survey->paths) == 0)
        return FALSE;
    CATALOG_FOREACH_APP (catalog, app)
        app_move_files(app, app, catalog,
                       &(AppUpdate){app->name, survey->paths, .resized = survey->resized});
    return TRUE;
}

/* ---- The four uses ---- */

/* A worker that gets an answer goes on to wait for the next, and the kernel counts those waits. */
static gboolean report_progress(gpointer data)
{
    Warmer *warmer = data;
    g_autoptr(GPtrArray) jobs = executors_running(warmer->executors, JOB_URGENT);
    struct rusage all, own;

    getrusage(RUSAGE_SELF, &all);
    getrusage(RUSAGE_THREAD, &own);
    guint64 activity = warmer->done_bytes + (guint64)(all.ru_nvcsw - own.ru_nvcsw);
    warmer->silent_s = activity == warmer->activity ? warmer->silent_s + PROGRESS_MS / 1e3 : 0;
    warmer->activity = activity;
    if (warmer->silent_s >= warmer->patience_s && jobs->len > 0)
        warmer->silent_mount = job_mount(jobs->pdata[0], 0)->point;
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

/* A command may need most of what a limit allows, and a read that finds no descriptor is lost. */
static int find_depth(void)
{
    struct rlimit files, threads;
    guint64 tasks = G_MAXUINT64;

    getrlimit(RLIMIT_NOFILE, &files);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    getrlimit(RLIMIT_NPROC, &threads);
    procfs_read_number("/sys/fs/cgroup", "pids.max", &tasks);
    guint64 allowance = MIN(MIN(files.rlim_max, threads.rlim_cur), tasks);
    return (int)CLAMP(allowance / ALLOWANCE_PER_READ, 1, FULL_DEPTH);
}

Warmth warmer_fetch_all(Warmer *warmer, double patience_s, WarmProgress progress, void *data)
{
    Warmth warmth = {.room_bytes = find_room(warmer->config)};
    g_autoptr(Plan) whole = plan_all(warmer, G_MAXINT64, FALSE);
    guint source = g_timeout_add(PROGRESS_MS, report_progress, warmer);

    warmer->progress = progress;
    warmer->data = data;
    warmer->config->fetch.depth = find_depth();
    warmer->patience_s = patience_s;
    warmer->config->fetch.phases = 1;
    warmer->room_bytes = warmth.room_bytes;
    warmth.fetched_bytes = fetch_and_wait(warmer, fetch_all).fetched_bytes;
    gboolean has_moved = !warmer->silent_mount && follow_moves(warmer);

    /* The kernel may drop a few pages at any time, so what is gone already is fetched once more. */
    Outcome check = fetch_and_wait(warmer, check_all);
    if (has_moved || (check.missing_bytes > 0 && whole->bytes <= warmth.room_bytes)) {
        warmth.fetched_bytes += fetch_and_wait(warmer, fetch_all).fetched_bytes;
        check = fetch_and_wait(warmer, check_all);
    }
    g_source_remove(source);

    warmth.silent_mount = warmer->silent_mount;
    warmth.files = check.files + warmer->of_served.files;
    warmth.absent_files = plan_count_files(whole) - MIN(plan_count_files(whole), warmth.files);
    warmth.bytes = check.wanted_bytes + warmer->of_served.bytes;
    warmth.uncached_bytes = MAX(check.missing_bytes + warmer->of_served.uncached_bytes,
                                warmth.bytes - MIN(warmth.bytes, warmth.room_bytes));
    return warmth;
}

void warmer_fetch_beside(Warmer *warmer)
{
    guint files = catalog_file_limit(warmer->pipeline.catalog);

    warmer->config->fetch.depth = find_depth();
    warmer->config->fetch.phases = (int)CLAMP(files / FILES_PER_PHASE, 1, PROFILE_PHASES / 2);
    warmer->room_bytes = find_room(warmer->config) / 2;
    fetch_and_wait(warmer, fetch_beside);
    if (follow_moves(warmer))
        fetch_and_wait(warmer, fetch_beside);
}

void warmer_begin_launch(Warmer *warmer, guint64 most_bytes)
{
    warmer->room_bytes = most_bytes;
    submit(warmer, (JobMode){JOB_FETCH, JOB_URGENT, JOB_MAY_WAKE | JOB_ALL_NAMES | JOB_UNMARKED});
}

void warmer_await(Warmer *warmer)
{
    while (executors_pending(warmer->executors) > 0 && !warmer->silent_mount)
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
