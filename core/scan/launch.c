#include "scan/private.h"
#include "util/log.h"
#include "util/text.h"

/* Tracing slows a program a little, so bound how many are traced at once. */
#define MAX_OPEN_LAUNCHES 64
/* A settled footprint is checked by one launch in so many, and no more often than this. */
#define RECHECK_LAUNCHES 8
#define RECHECK_S 600.0
/* A program that stayed too small this often is measured again only as rarely. */
#define MAX_REJECTIONS 3

static Sight sight_of(guint abilities)
{
    if (abilities & PRELOAD_SEES_READS)
        return SIGHT_READS;
    return abilities & PRELOAD_SEES_OPENS ? SIGHT_OPENS : SIGHT_MAPS;
}

static gboolean is_worth_tracing(const Tracker *tracker, const Program *program, const App *app,
                                 Sight sight)
{
    gboolean rested =
        program->open_launches == 0 && tracker_now_s(tracker) - program->traced_s >= RECHECK_S;

    if (!app)
        return rested || program->rejections + program->open_launches < MAX_REJECTIONS;
    /* A look at a launch that was missed would water down what better scanners have seen. */
    if (sight < app->footprint.sight && sight < sight_of(tracker->abilities))
        return FALSE;
    return footprint_wants_trace(&app->footprint, program->open_launches,
                                 tracker->pipeline->clock.wall_s) ||
           (sight > app->footprint.sight && program->open_launches == 0) ||
           (rested && program->untraced >= RECHECK_LAUNCHES);
}

/* From here on the program is an app, and its processes count as the app's. */
static void admit(Tracker *tracker, Launch *launch)
{
    Program *program = launch->program;

    launch->app = pipeline_start(tracker->pipeline, program->name, launch->uid, launch->flags);
    program->rejections = 0;
    for (GList *link = program->processes.head; link; link = link->next) {
        Process *process = link->data;
        if (!process->app)
            process->app = pipeline_start(tracker->pipeline, program->name, process->uid, 0);
    }
}

void launch_consider(Tracker *tracker, Process *process, double age_s, gboolean found, guint flags)
{
    Pipeline *pipeline = tracker->pipeline;
    Program *program = process->program;
    Sight sight = found ? SIGHT_MAPS : sight_of(tracker->abilities);
    gboolean over = age_s >= pipeline->config->window_s;

    if ((!over && tracker->launches->len >= MAX_OPEN_LAUNCHES) ||
        !is_worth_tracing(tracker, program, process->app, sight)) {
        program->untraced++;
        return;
    }

    Launch *launch = g_new0(Launch, 1);
    launch->program = program;
    launch->observation = observation_new(pipeline->catalog, sight);
    launch->pid = process->pid;
    launch->uid = process->uid;
    launch->flags = flags;
    launch->end_s = tracker_now_s(tracker) - age_s + pipeline->config->window_s;
    program->open_launches++;
    program->untraced = 0;
    program->traced_s = tracker_now_s(tracker);
    g_ptr_array_add(tracker->launches, launch);
    process_join(tracker, process, launch);
    if (process->app)
        admit(tracker, launch);
}

void launch_add_use(Tracker *tracker, Launch *launch, const Process *process,
                    const struct preload_report *report)
{
    /* Never more rights than the user who began the launch, nor than a helper that root began. */
    uid_t uid = launch->uid == 0 ? process->uid : launch->uid;

    observation_add(launch->observation, report->path, report->use, report->offset, report->length,
                    uid);
    if (!launch->app &&
        observation_size(launch->observation) >= tracker->pipeline->config->minsize_bytes)
        admit(tracker, launch);
}

void launch_discard(Tracker *tracker, Launch *launch)
{
    App *app = launch->app;

    for (guint i = tracker->traced->len; i-- > 0;)
        process_leave(tracker, tracker->traced->pdata[i], launch);
    launch->program->open_launches--;
    g_ptr_array_remove(tracker->launches, launch);
    observation_free(launch->observation);
    g_free(launch);
    if (app)
        pipeline_stop(tracker->pipeline, app);
}

void launch_close(Tracker *tracker, Launch *launch)
{
    Program *program = launch->program;
    guint64 size = observation_size(launch->observation);

    if (!launch->app) {
        program->rejections++;
        program->rejected_bytes = size;
        program->rejected_uid = launch->uid;
    } else if (size > 0) {
        /* An empty launch ended before anyone could look, and says nothing about the app. */
        const Footprint *footprint = &launch->app->footprint;
        pipeline_learn(tracker->pipeline, launch->app, launch->observation);
        if (tracker->world.trace && log_enabled(PRELOAD_LOG_INFO)) {
            g_autofree char *bytes = text_size(footprint_bytes(
                footprint, tracker->pipeline->catalog, tracker->pipeline->config->confidence));
            log_info("learned %s: %s, %u files and names", program->name, bytes,
                     footprint->entry_count);
        }
    }
    launch_discard(tracker, launch);
}

/* Lets a first launch be shown and saved before its window ends. With no launch counted, the
 * real result replaces this one. */
void launch_preview(Tracker *tracker, Launch *launch)
{
    Footprint *footprint = launch->app ? &launch->app->footprint : NULL;

    if (!footprint || footprint->launches > 0)
        return;
    footprint_learn(footprint, tracker->pipeline->catalog, launch->observation,
                    tracker->pipeline->clock.wall_s);
    footprint->launches = 0;
    footprint->relearn_streak = 0;
}
