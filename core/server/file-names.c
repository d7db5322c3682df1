#include "server/file-names.h"

#include <errno.h>

#include "autoclose.h"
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
    autoclose int fd =
        access_look_up_as(users, uid, UID_UNKNOWN, file->known->path, FALSE, &status);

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
            g_hash_table_add(check->call.reachable, g_strdup(job_file(job, i)->known->path));
    }
    check->is_complete = !job->cancelled;
}

static void finish_check(void *data, const Outcome *outcome)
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

/* `end_page` is 1 if the file is read, and 0 for a name. */
static void list_entries(GArray *items, const Footprint *footprint, uid_t uid)
{
    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        PlanItem item = {entry->file, uid, .end_page = entry->range_count > 0};
        if (entry_has_user(footprint, entry, uid))
            g_array_append_val(items, item);
    }
}

gboolean file_names_check(Call *call, const App *app, void (*command)(Call *call))
{
    if (call->viewer == 0 || call->reachable)
        return TRUE;

    g_autoptr(Plan) plan = g_new0(Plan, 1);
    plan->items = g_array_new(FALSE, FALSE, sizeof(PlanItem));
    CATALOG_FOREACH_APP (call->parts.pipeline->catalog, other) {
        if ((!app || other == app) && may_see(other, call->viewer)) {
            list_entries(plan->items, &other->footprints[LAUNCH_USUAL], call->viewer);
            list_entries(plan->items, &other->footprints[LAUNCH_FIRST], call->viewer);
        }
    }

    g_string_free(g_steal_pointer(&call->out), TRUE);
    Check *check = g_new(Check, 1);
    *check = (Check){*call, command, .is_complete = plan->items->len == 0};
    check->call.arguments = g_strdupv((GStrv)call->arguments);
    check->call.reachable = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    FetchOptions options = {.flags = JOB_MAY_WAKE,
                            .done = finish_check,
                            .data = check,
                            .task = look_up_files,
                            .task_data = check};
    if (!prefetcher_submit_task(call->parts.prefetcher, plan, &options))
        finish_check(check, NULL);
    return FALSE;
}
