#include "fetch/job.h"

#include <unistd.h>

Job *job_new(const char *disk_name, const Config *config, Instance *fetcher)
{
    Job *job = g_new0(Job, 1);

    job->disk_name = g_strdup(disk_name);
    job->disks = g_ptr_array_new();
    job->mounts = g_array_new(FALSE, FALSE, sizeof(JobMount));
    job->files = g_array_new(FALSE, TRUE, sizeof(JobFile));
    job->ranges = g_array_new(FALSE, FALSE, sizeof(JobRange));
    job->settings = config->fetch;
    job->disk_idle_s = config->disk_idle_s;
    job->fetcher = fetcher ? instance_ref(fetcher) : NULL;
    job->holder_fd = -1;
    return job;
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

void job_free(Job *job)
{
    for (guint i = 0; i < job->files->len; i++)
        file_unref(job_file(job, i)->known);
    for (guint i = 0; i < job->mounts->len; i++) {
        g_free(job_mount(job, i)->point);
        volume_unref(job_mount(job, i)->volume);
    }
    g_ptr_array_unref(job->disks);
    g_array_unref(job->mounts);
    g_array_unref(job->files);
    g_array_unref(job->ranges);
    g_clear_pointer(&job->metadata, g_array_unref);
    g_clear_pointer(&job->fetcher, instance_unref);
    if (job->holder_fd >= 0)
        close(job->holder_fd);
    g_free(job->disk_name);
    g_free(job);
}
