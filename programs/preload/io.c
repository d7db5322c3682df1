/* The real I/O behind policy, as policy/world.h describes it: the fetch engine with the fetcher
 * plugin, and the holding process. */
#include <unistd.h>

#include "fetch/engine.h"
#include "hold/offer.h"
#include "programs/preload/daemon.h"

/* ---- Fetching ---- */

static gboolean call_fetcher(void *instance, const struct preload_request *request)
{
    return INSTANCE_CALL((Instance *)instance, fetcher, fetch, request);
}

static void submit(void *data, Job *job)
{
    const Daemon *daemon = data;

    job->fetcher =
        (Fetcher){call_fetcher, instance_ref(daemon->fetcher), (GDestroyNotify)instance_unref};
    engine_submit(daemon->executors, daemon->filesystems, daemon->config, job);
}

static void cancel(void *daemon, JobPriority priority, preload_app_id launch_of)
{
    executors_cancel(((Daemon *)daemon)->executors, priority, launch_of);
}

static GPtrArray *list_speculations(void *daemon)
{
    return executors_running(((Daemon *)daemon)->executors, JOB_SPECULATIVE);
}

/* ---- The holding process ---- */

static void on_report(void *data, const HolderReply *report)
{
    const Daemon *daemon = data;

    if (holding_is_active(daemon->policy->holding))
        (void)instance_check(daemon->holder, "hold", PRELOAD_OK);
    holding_note_report(daemon->policy->holding, report);
}

static void on_failure(void *data, const char *cause)
{
    const Daemon *daemon = data;

    if (!holding_is_active(daemon->policy->holding))
        return;
    instance_set_cause(g_strdup(cause));
    (void)instance_check(daemon->holder, "hold", PRELOAD_FAILED);
    holding_let_go(daemon->policy->holding);
}

static void on_end(void *data)
{
    Daemon *daemon = data;

    g_clear_pointer(&daemon->channel, channel_free);
    holding_note_end(daemon->policy->holding);
}

static guint holder_room(void *data)
{
    const Daemon *daemon = data;

    return daemon->holder && instance_is_on(daemon->holder) ? channel_most_files() : 0;
}

static void close_descriptor(void *fd)
{
    close(GPOINTER_TO_INT(fd));
}

static void offer(void *data, Job *job)
{
    Daemon *daemon = data;
    g_autoptr(GError) error = NULL;

    if (!daemon->channel)
        daemon->channel = channel_open(
            daemon->holder, &(ChannelListener){on_report, on_failure, on_end, daemon}, &error);
    if (!daemon->channel) {
        on_failure(daemon, error->message);
        job_finish(job);
        return;
    }
    job->task = offer_files;
    job->task_data = GINT_TO_POINTER(channel_duplicate(daemon->channel));
    job->free_task_data = close_descriptor;
    job->task_queue = "offers";
    /* An offer reads nothing, so it need not ask whether a disk is asleep. */
    job->mode.flags |= JOB_MAY_WAKE;
    engine_submit(daemon->executors, daemon->filesystems, daemon->config, job);
}

static gboolean tell_holder(void *data, HolderCommand command, guint32 serial, const GArray *files)
{
    const Daemon *daemon = data;

    if (files)
        return channel_release(daemon->channel, command, files);
    return channel_ask(daemon->channel, command, serial);
}

static void end_holder(void *data)
{
    Daemon *daemon = data;

    if (daemon->channel)
        channel_end(daemon->channel);
    else
        on_end(daemon);
}

static gboolean await_holder(void *data)
{
    const Daemon *daemon = data;

    if (holding_is_offering(daemon->policy->holding))
        executors_wait(daemon->executors);
    return !daemon->channel || channel_await(daemon->channel);
}

const WorldIo daemon_io = {submit, cancel,      list_speculations, holder_room,
                           offer,  tell_holder, end_holder,        await_holder};
