#include "programs/preload/choice-watch.h"

#include <fcntl.h>
#include <sys/inotify.h>

#include "autoclose.h"
#include "catalog/choices.h"
#include "fetch/engine.h"
#include "libc.h"
#include "policy/catalog-jobs.h"
#include "util/log.h"
#include "util/loop.h"

/* Root's other programs share a limit of as few as 8,192 watches. */
#define MAX_SIGNS 1024
#define MAX_SIGNS_PER_FOOTPRINT 32
/* Our own fetch opens the file too. So a sign counts once in this time, or once for each exec. */
#define REST_S 60.0

typedef struct {
    preload_app_id app;
    LaunchKind kind;
    preload_file_id file;
    int descriptor; /* inotify's, or -1 */
    double heard_s; /* the model time at which it last counted, or 0 */
} Sign;

struct ChoiceWatch {
    Policy *policy;
    Pipeline *pipeline;
    Executors *executors;
    const Filesystems *filesystems;
    void (*tick)(void *data);
    void *data;
    int fd;
    guint fd_source, idle_source;
    GArray *signs;
    GArray *next_signs; /* those that a worker is setting watches for, or NULL */
    guint64 generation; /* of the catalog and the mounts, that they are for; 0 to set them anew */
};

/* ---- Setting watches ---- */

/* A watch keeps its inode in memory, and the key of an encrypted file could then not be removed. */
static int watch_file(int inotify_fd, const JobFile *file, Users *users)
{
    autoclose int found =
        access_look_up_as(users, file->uid, file->starter, file->path, FALSE, NULL);
    struct statx status;
    char link[32];

    if (found < 0 || statx(found, "", AT_EMPTY_PATH, STATX_TYPE, &status) < 0 ||
        !S_ISREG(status.stx_mode) || (status.stx_attributes & STATX_ATTR_ENCRYPTED))
        return -1;
    g_snprintf(link, sizeof link, "/proc/self/fd/%d", found);
    return inotify_add_watch(inotify_fd, link, IN_OPEN);
}

/* A Job.task. Each file's id is its place among the signs. */
static void set_watches(Job *job, Users *users)
{
    const ChoiceWatch *watch = job->data;

    for (guint i = 0; i < job->files->len && !job->cancelled; i++)
        g_array_index(watch->next_signs, Sign, job_file(job, i)->id).descriptor =
            watch_file(watch->fd, job_file(job, i), users);
}

static void update_soon(ChoiceWatch *watch);

static void take_next_signs(void *data, const Job *job, gboolean is_last)
{
    ChoiceWatch *watch = data;
    g_autoptr(GArray) old_signs = watch->signs;

    watch->signs = g_steal_pointer(&watch->next_signs);
    for (guint i = 0; i < old_signs->len; i++) {
        const Sign *old = &g_array_index(old_signs, Sign, i);
        gboolean is_kept = FALSE;
        for (guint j = 0; j < watch->signs->len; j++) {
            Sign *sign = &g_array_index(watch->signs, Sign, j);
            is_kept |= sign->descriptor == old->descriptor;
            if (sign->descriptor == old->descriptor && sign->app == old->app)
                sign->heard_s = old->heard_s;
        }
        if (!is_kept)
            inotify_rm_watch(watch->fd, old->descriptor);
    }
    update_soon(watch);
}

static void add_signs(const ChoiceWatch *watch, Job *job, const App *app, LaunchKind kind)
{
    const Pipeline *pipeline = watch->pipeline;
    g_autoptr(GPtrArray) entries =
        choices_find_signs(&app->footprints[kind], pipeline->config->confidence);

    for (guint i = 0; i < MIN(entries->len, MAX_SIGNS_PER_FOOTPRINT) && job->files->len < MAX_SIGNS;
         i++) {
        const Entry *entry = entries->pdata[i];
        catalog_job_add_file(job, catalog_file(pipeline->catalog, entry->file), entry->uid)->id =
            watch->next_signs->len;
        g_array_append_vals(watch->next_signs, &(Sign){app->id, kind, entry->file, -1}, 1);
    }
}

static guint64 find_generation(const ChoiceWatch *watch)
{
    return catalog_generation(watch->pipeline->catalog) +
           filesystems_generation(watch->filesystems) + 1;
}

static gboolean update(gpointer data)
{
    ChoiceWatch *watch = data;
    Job *job = catalog_job_new((JobMode){JOB_TASK, JOB_BACKGROUND});

    watch->idle_source = 0;
    watch->generation = find_generation(watch);
    watch->next_signs = g_array_new(FALSE, FALSE, sizeof(Sign));
    CATALOG_FOREACH_APP (watch->pipeline->catalog, app) {
        add_signs(watch, job, app, LAUNCH_USUAL);
        add_signs(watch, job, app, LAUNCH_HANDOVER);
    }
    job->task = set_watches;
    job->task_queue = "choices";
    job->done = take_next_signs;
    job->data = watch;
    if (!engine_try_task(watch->executors, watch->filesystems, watch->pipeline->config, job))
        take_next_signs(watch, NULL, TRUE);
    return G_SOURCE_REMOVE;
}

static void update_soon(ChoiceWatch *watch)
{
    if (!watch->idle_source && !watch->next_signs && watch->generation != find_generation(watch))
        watch->idle_source = g_idle_add_full(G_PRIORITY_DEFAULT, update, watch, NULL);
}

static void on_event(void *watch, const struct preload_event *event, uid_t uid)
{
    if (event->type == PRELOAD_EVENT_CYCLE || event->type == PRELOAD_EVENT_FORGET_APP)
        update_soon(watch);
}

static void on_learning(void *data, const App *app, const ObservedLaunch *launch)
{
    ChoiceWatch *watch = data;

    watch->generation = 0;
    update_soon(watch);
}

/* ---- Hearing ---- */

/* Whether another app is starting, and reads the file at each start. */
static gboolean is_opened_by_another(const Pipeline *pipeline, const App *app, preload_file_id file)
{
    CATALOG_FOREACH_APP (pipeline->catalog, other) {
        const Entry *entry = footprint_find(&other->footprint, file);
        if (entry && entry->range_count > 0 && entry->confidence > pipeline->config->confidence &&
            other->last_exec_s > app->last_exec_s &&
            pipeline->clock.model_s - other->last_exec_s < pipeline->config->window_s &&
            app_leader(pipeline->catalog, other) != app_leader(pipeline->catalog, app))
            return TRUE;
    }
    return FALSE;
}

static void follow_sign(const ChoiceWatch *watch, Sign *sign)
{
    const Pipeline *pipeline = watch->pipeline;
    const App *app = catalog_app(pipeline->catalog, sign->app);
    const Entry *entry = app ? footprint_find(&app->footprints[sign->kind], sign->file) : NULL;
    double now_s = pipeline->clock.model_s;

    if (!entry || app->processes == 0 || !entry_is_optional(entry, pipeline->config->confidence) ||
        (sign->heard_s > app->last_exec_s && now_s - sign->heard_s < REST_S) ||
        is_opened_by_another(pipeline, app, sign->file))
        return;
    sign->heard_s = now_s;

    /* inotify does not say who has opened it, and our own checks open what is planned. */
    gboolean may_be_ours = executors_pending(watch->executors) > 0 &&
                           now_s - app->last_exec_s > pipeline->config->window_s;
    Footprint choice = choice_find(&app->footprints[sign->kind], pipeline->catalog, entry,
                                   pipeline->config->confidence);
    launches_fetch_choice(watch->policy->launches, app, &choice, !may_be_ours);
    footprint_clear(&choice, pipeline->catalog);
}

static gboolean read_opens(int fd, GIOCondition condition, gpointer data)
{
    ChoiceWatch *watch = data;
    struct inotify_event events[64]; /* those of a file have no name */
    ssize_t length = read(fd, events, sizeof events);

    /* The exec may be waiting to be heard too. */
    pipeline_serve_scanners(watch->pipeline);
    watch->tick(watch->data);
    for (ssize_t i = 0; i < length / (ssize_t)sizeof *events; i++) {
        for (guint j = 0; j < watch->signs->len; j++) {
            Sign *sign = &g_array_index(watch->signs, Sign, j);
            if (sign->descriptor == events[i].wd && (events[i].mask & IN_OPEN))
                follow_sign(watch, sign);
            else if (sign->descriptor == events[i].wd)
                watch->generation = 0; /* it has been replaced, or unmounted */
        }
    }
    return G_SOURCE_CONTINUE;
}

/* ---- Life ---- */

ChoiceWatch *choice_watch_new(Policy *policy, Executors *executors, const Filesystems *filesystems,
                              void (*tick)(void *data), void *data)
{
    ChoiceWatch *watch = g_new(ChoiceWatch, 1);

    *watch = (ChoiceWatch){policy,
                           policy->prefetcher->pipeline,
                           executors,
                           filesystems,
                           tick,
                           data,
                           inotify_init1(IN_NONBLOCK | IN_CLOEXEC),
                           .signs = g_array_new(FALSE, FALSE, sizeof(Sign))};
    if (watch->fd < 0) {
        log_notice("a launch's choices are only fetched ahead, since inotify is unavailable: %m");
        return watch;
    }
    watch->fd_source = loop_watch_fd(watch->fd, read_opens, watch);
    pipeline_add_observer(watch->pipeline,
                          (Observer){.event = on_event, .learning = on_learning, .data = watch});
    return watch;
}

void choice_watch_free(ChoiceWatch *watch)
{
    g_clear_handle_id(&watch->fd_source, g_source_remove);
    g_clear_handle_id(&watch->idle_source, g_source_remove);
    close_if_open(&watch->fd);
    g_array_unref(watch->signs);
    g_free(watch);
}
