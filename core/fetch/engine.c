#include "fetch/engine.h"

/* Where the files of one mount go. */
typedef struct {
    const Mount *mount;
    Job *part;
    guint16 index; /* in Job.mounts */
} Destination;

typedef struct {
    const Filesystems *filesystems;
    const Config *config;
    Job *job;             /* it becomes the first part, so that most files need no copy */
    GPtrArray *parts;     /* Job */
    GArray *destinations; /* Destination */
} Split;

static Job *find_or_add_part(Split *split, const Volume *volume)
{
    g_autofree char *name =
        volume->disks->len > 0
            ? g_strdup(disk_name(volume->disks->pdata[0]))
            : g_strdup_printf("filesystem %" G_GUINT64_FORMAT, (guint64)volume->device);

    for (guint i = 0; i < split->parts->len; i++) {
        Job *part = split->parts->pdata[i];
        if (part->mode.kind == JOB_TASK || g_str_equal(part->queue_name, name))
            return part;
    }
    Job *part = split->parts->len == 0 ? split->job : job_new_part(split->job);
    part->queue_name =
        part->mode.kind == JOB_TASK ? g_strdup(part->task_queue) : g_steal_pointer(&name);
    g_ptr_array_add(split->parts, part);
    return part;
}

static Destination find_destination(Split *split, const Mount *mount)
{
    for (guint i = 0; i < split->destinations->len; i++) {
        if (g_array_index(split->destinations, Destination, i).mount == mount)
            return g_array_index(split->destinations, Destination, i);
    }

    g_autoptr(Volume) volume = filesystems_volume(split->filesystems, split->config, mount);
    Job *part = find_or_add_part(split, volume);
    Destination destination = {mount, part, job_add_mount(part, mount, volume)};

    /* A server that hangs must not hold up the tasks of other files. */
    if (part->mode.kind == JOB_TASK && mount->class == MOUNT_REMOTE) {
        g_free(part->queue_name);
        part->queue_name = g_strconcat(part->task_queue, " on ", mount->point, NULL);
    }
    g_array_append_val(split->destinations, destination);
    return destination;
}

/* Returns the parts, of which the job is the first. There are none if no file is accepted. */
static GPtrArray *split_by_disk(const Filesystems *filesystems, const Config *config, Job *job)
{
    g_autoptr(GArray) destinations = g_array_new(FALSE, FALSE, sizeof(Destination));
    Split split = {filesystems, config, job, g_ptr_array_new(), destinations};
    guint kept = 0;

    job->settings = config->fetch;
    job->disk_idle_s = config->disk_idle_s;
    job->proc_root = config->cpu_load_percent < 100 ? g_intern_string(config->proc_root) : NULL;
    job->parts_left = g_new0(guint, 1);
    for (guint i = 0; i < job->files->len; i++) {
        JobFile *file = job_file(job, i);
        const Mount *mount = filesystems_accept(filesystems, config, file->path);
        if (!mount) {
            if (job->free_source)
                job->free_source(file->source);
            continue;
        }
        Destination destination = find_destination(&split, mount);
        file->mount = destination.index;
        if (destination.part == job)
            memmove(job_file(job, kept++), file, sizeof *file);
        else
            g_array_append_vals(destination.part->files, file, 1);
    }
    g_array_set_size(job->files, kept);
    *job->parts_left = MAX(split.parts->len, 1);
    return split.parts;
}

void engine_submit(Executors *executors, const Filesystems *filesystems, const Config *config,
                   Job *job)
{
    g_autoptr(GPtrArray) parts = split_by_disk(filesystems, config, job);

    if (parts->len == 0)
        job_finish(job);
    for (guint i = 0; i < parts->len; i++) {
        Job *part = parts->pdata[i];
        part->spare_bytes /= parts->len;
        executors_submit(executors, part);
    }
}

gboolean engine_try_task(Executors *executors, const Filesystems *filesystems, const Config *config,
                         Job *job)
{
    g_autoptr(GPtrArray) parts = split_by_disk(filesystems, config, job);

    if (parts->len > 0 && executors_have_room(executors, job)) {
        executors_submit(executors, job);
        return TRUE;
    }
    job->done = NULL;
    job_finish(job);
    return FALSE;
}
