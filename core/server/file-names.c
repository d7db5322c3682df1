#include "server/file-names.h"

#include <errno.h>

#include "autoclose.h"
#include "fetch/engine.h"
#include "policy/catalog-jobs.h"
#include "safeopen.h"
#include "server/apps.h"

typedef struct {
    Call call; /* with its own copy of the arguments */
    void (*command)(Call *call);
    gboolean is_complete;
} Check;

/* A file that the app reads must be open to the user. A name need not exist, as long as the user
 * could find that out. */
static gboolean is_reachable(const JobFile *file, Users *users, uid_t uid)
{
    struct stat status;
    autoclose int fd = access_look_up_as(users, uid, UID_UNKNOWN, file->path, FALSE, &status);

    if (fd < 0)
        return errno == ENOENT || errno == ENOTDIR;
    gboolean is_read = file->range_count > 0 && S_ISREG(status.st_mode);
    autoclose int opened = is_read ? safeopen_reopen(fd, status.st_mode) : -1;
    return !is_read || opened >= 0;
}

/* A Job.task, which runs on a worker. */
static void look_up_files(Job *job, Users *users)
{
    Check *check = job->task_data;

    for (guint i = 0; i < job->files->len && !job->cancelled; i++) {
        if (is_reachable(job_file(job, i), users, check->call.viewer))
            g_hash_table_add(check->call.reachable, g_strdup(job_file(job, i)->path));
    }
    check->is_complete = !job->cancelled;
}

static void finish_check(void *data, const Job *job, gboolean is_last)
{
    g_autofree Check *check = data;

    if (check->is_complete)
        call_run(&check->call, check->command);
    else
        client_fail(check->call.client, "the files could not be looked up: their disk is busy, or "
                                        "their filesystem is skipped");
    g_strfreev((GStrv)check->call.arguments);
    g_hash_table_unref(check->call.reachable);
}

static void add_entries(Job *job, const Call *call, const Footprint *footprint)
{
    for (guint i = 0; i < footprint->entry_count; i++) {
        if (entry_has_user(footprint, &footprint->entries[i], call->viewer))
            catalog_job_add_entry(job, call->parts.pipeline->catalog, &footprint->entries[i],
                                  call->viewer);
    }
}

gboolean file_names_check(Call *call, const App *app, void (*command)(Call *call))
{
    if (call->viewer == 0 || call->reachable)
        return TRUE;

    Job *job = catalog_job_new((JobMode){JOB_TASK, JOB_URGENT, JOB_MAY_WAKE});
    CATALOG_FOREACH_APP (call->parts.pipeline->catalog, other) {
        if ((!app || other == app) && may_see(other, call->viewer)) {
            add_entries(job, call, &other->footprints[LAUNCH_USUAL]);
            add_entries(job, call, &other->footprints[LAUNCH_FIRST]);
        }
    }

    g_string_free(g_steal_pointer(&call->out), TRUE);
    Check *check = g_new(Check, 1);
    *check = (Check){*call, command, .is_complete = job->files->len == 0};
    check->call.arguments = g_strdupv((GStrv)call->arguments);
    check->call.reachable = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    job->task = look_up_files;
    job->task_queue = "names";
    job->done = finish_check;
    job->task_data = job->data = check;
    if (!engine_try_task(call->parts.executors, call->parts.filesystems, call->parts.config, job))
        finish_check(check, NULL, TRUE);
    return FALSE;
}
