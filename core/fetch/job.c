#include "fetch/job.h"

Job *job_new(JobMode mode, GDestroyNotify free_source)
{
    Job *job = g_new0(Job, 1);

    job->mode = mode;
    job->free_source = free_source;
    job->files = g_array_new(FALSE, FALSE, sizeof(JobFile));
    job->ranges = g_array_new(FALSE, FALSE, sizeof(JobRange));
    job->disks = g_ptr_array_new();
    job->mounts = g_array_new(FALSE, FALSE, sizeof(JobMount));
    return job;
}

Job *job_new_part(const Job *whole)
{
    Job *part = g_memdup2(whole, sizeof *whole);

    part->files = g_array_new(FALSE, FALSE, sizeof(JobFile));
    g_array_ref(part->ranges);
    if (part->metadata)
        g_array_ref(part->metadata);
    part->queue_name = NULL;
    part->disks = g_ptr_array_new();
    part->mounts = g_array_new(FALSE, FALSE, sizeof(JobMount));
    part->asks_local_servers = FALSE;
    return part;
}

JobFile *job_add_file(Job *job, const char *path, void *source, uid_t uid, uid_t starter)
{
    JobFile file = {.path = path,
                    .source = source,
                    .uid = uid,
                    .starter = starter,
                    .first_range = job->ranges->len,
                    .order = ORDER_LAST};

    return job_file(job, g_array_append_val(job->files, file)->len - 1);
}

void job_add_range(Job *job, JobRange range)
{
    JobFile *file = job_file(job, job->files->len - 1);

    g_array_append_val(job->ranges, range);
    file->range_count++;
    file->order = MIN(file->order, range.order);
    file->wanted_bytes += range.length;
    file->missing_bytes = file->wanted_bytes;
}

guint16 job_add_mount(Job *job, const Mount *mount, Volume *volume)
{
    JobMount added = {g_strdup(mount->point), volume_ref(volume), mount->class == MOUNT_REMOTE,
                      mount->is_local_fuse};

    job->asks_local_servers |= mount->is_local_fuse;

    for (guint i = 0; i < volume->disks->len; i++) {
        if (!g_ptr_array_find(job->disks, volume->disks->pdata[i], NULL))
            g_ptr_array_add(job->disks, volume->disks->pdata[i]);
    }
    g_array_append_val(job->mounts, added);
    return (guint16)(job->mounts->len - 1);
}

void job_finish(Job *job)
{
    gboolean is_last = !job->parts_left || --*job->parts_left == 0;

    if (is_last)
        g_free(job->parts_left);
    if (job->done)
        job->done(job->data, job, is_last);
    if (is_last && job->fetcher.release)
        job->fetcher.release(job->fetcher.self);
    if (job->free_task_data)
        job->free_task_data(job->task_data);
    for (guint i = 0; job->free_source && i < job->files->len; i++)
        job->free_source(job_file(job, i)->source);
    for (guint i = 0; i < job->mounts->len; i++) {
        g_free(job_mount(job, i)->point);
        volume_unref(job_mount(job, i)->volume);
    }
    g_ptr_array_unref(job->disks);
    g_array_unref(job->mounts);
    g_array_unref(job->files);
    g_array_unref(job->ranges);
    g_clear_pointer(&job->metadata, g_array_unref);
    g_free(job->queue_name);
    g_free(job);
}
