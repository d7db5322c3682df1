#include "server/file-names.h"

#include <dirent.h>
#include <errno.h>

#include "autoclose.h"
#include "fetch/engine.h"
#include "policy/catalog-jobs.h"
#include "safeopen.h"
#include "server/apps.h"

/* A folder can have no end. */
#define MAX_LISTED_NAMES 200000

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

static void list_folder(Check *check, const char *path, dev_t *device, GQueue *folders)
{
    struct stat status;
    autoclose int found = access_look_up(path, FALSE, &status);

    /* Another filesystem may hang. */
    if (found < 0 || !S_ISDIR(status.st_mode) || (*device != 0 && status.st_dev != *device))
        return;
    *device = status.st_dev;
    autoclose int fd = safeopen_reopen(found, status.st_mode);
    DIR *listing = fd >= 0 ? fdopendir(dup(fd)) : NULL;
    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        if (g_str_equal(entry->d_name, ".") || g_str_equal(entry->d_name, ".."))
            continue;
        if (entry->d_type != DT_DIR)
            g_hash_table_add(check->call.reachable, g_strdup(entry->d_name));
        if (entry->d_type == DT_DIR || entry->d_type == DT_UNKNOWN)
            g_queue_push_tail(folders, g_build_filename(path, entry->d_name, NULL));
    }
    if (listing)
        closedir(listing);
}

/* A Job.task too. Its one file is the top of the tree. */
static void list_names(Job *job, Users *users)
{
    Check *check = job->task_data;
    GQueue folders = G_QUEUE_INIT;
    dev_t device = 0;

    g_queue_push_tail(&folders, g_strdup(job_file(job, 0)->path));
    for (guint count = 0;
         folders.head && !job->cancelled && access_become(users, check->call.viewer) &&
         count + g_hash_table_size(check->call.reachable) < MAX_LISTED_NAMES;
         count++) {
        g_autofree char *path = g_queue_pop_head(&folders);
        list_folder(check, path, &device, &folders);
    }
    g_queue_clear_full(&folders, g_free);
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

/* With `is_optional`, the command is run even if the job cannot be. */
static void run_again_after(Call *call, void (*command)(Call *call), Job *job, gboolean is_optional)
{
    Check *check = g_new(Check, 1);

    g_string_free(g_steal_pointer(&call->out), TRUE);
    *check = (Check){*call, command, .is_complete = is_optional};
    check->call.arguments = g_strdupv((GStrv)call->arguments);
    check->call.reachable = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    job->task_queue = "names";
    job->done = finish_check;
    job->task_data = job->data = check;
    if (!engine_try_task(call->parts.executors, call->parts.filesystems, call->parts.config, job))
        finish_check(check, NULL, TRUE);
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

    job->task = look_up_files;
    run_again_after(call, command, job, job->files->len == 0);
    return FALSE;
}

gboolean file_names_list(Call *call, const char *path, void (*command)(Call *call))
{
    if (call->reachable)
        return TRUE;

    Job *job = job_new((JobMode){JOB_TASK, JOB_URGENT, JOB_MAY_WAKE}, g_free);
    char *own_path = g_strdup(path);
    job_add_file(job, own_path, own_path, call->viewer, UID_UNKNOWN);
    job->task = list_names;
    run_again_after(call, command, job, TRUE);
    return FALSE;
}
