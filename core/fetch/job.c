#include "fetch/job.h"

static Job *find_or_add_job(GPtrArray *jobs, const Mount *mount, const JobSpec *spec)
{
    for (guint i = 0; i < jobs->len; i++) {
        if (((Job *)jobs->pdata[i])->device == mount->device)
            return jobs->pdata[i];
    }

    Job *job = g_new0(Job, 1);
    job->kind = spec->kind;
    job->flags = spec->flags;
    job->device = mount->device;
    job->source = g_strdup(mount->source);
    job->mount_point = g_strdup(mount->point);
    job->sys_root = g_strdup(spec->config->sys_root);
    job->settings = spec->config->fetch;
    job->disk_idle_s = spec->config->disk_idle_s;
    job->fetcher = instance_ref(spec->fetcher);
    job->files = g_array_new(FALSE, TRUE, sizeof(JobFile));
    job->ranges = g_array_new(FALSE, FALSE, sizeof(JobRange));
    g_ptr_array_add(jobs, job);
    return job;
}

/* Takes the items of one file. */
static void add_file(Job *job, const JobSpec *spec, const PlanItem *items, guint count)
{
    JobFile *file = job_file(job, g_array_set_size(job->files, job->files->len + 1)->len - 1);
    const PlanItem *lead = items;

    file->first_range = job->ranges->len;
    file->order = ORDER_LAST;
    for (const PlanItem *item = items; item < items + count; item++) {
        JobRange range = {item->first_page * PAGE_BYTES,
                          (item->end_page - item->first_page) * PAGE_BYTES, item->order};
        file->order = MIN(file->order, item->order);
        file->flags |= item->flags;
        if (range.length == 0)
            continue;
        /* Whoever only looked the name up has no say in how it is read. */
        if (file->range_count++ == 0 || item->probability > lead->probability)
            lead = item;
        file->wanted_bytes += range.length;
        g_array_append_val(job->ranges, range);
    }

    const App *app = catalog_app(spec->catalog, lead->app);
    file->known = file_ref(catalog_file(spec->catalog, lead->file));
    file->was_missing = file->known->missing_since_s != 0;
    file->warm_print = file->known->warm_print;
    file->app = lead->app;
    file->uid = spec->uid ? spec->uid : lead->uid;
    file->probability = lead->probability;
    file->learned_wall_s = app ? app->footprint.learned_wall_s : 0;
}

GPtrArray *jobs_from_plan(const Plan *plan, const JobSpec *spec)
{
    GPtrArray *jobs = g_ptr_array_new();
    const PlanItem *items = (const PlanItem *)(void *)plan->items->data;

    for (guint first = 0, end = 0; first < plan->items->len; first = end) {
        while (end < plan->items->len && items[end].file == items[first].file)
            end++;
        const char *path = catalog_file(spec->catalog, items[first].file)->path;
        const Mount *mount = filesystems_accept(spec->filesystems, spec->config, path);
        if (mount)
            add_file(find_or_add_job(jobs, mount, spec), spec, items + first, end - first);
    }
    for (guint i = 0; i < jobs->len; i++)
        ((Job *)jobs->pdata[i])->spare_bytes =
            (gint64)MIN(plan->spare_bytes / jobs->len, G_MAXINT64);
    return jobs;
}

void job_free(Job *job)
{
    for (guint i = 0; i < job->files->len; i++)
        file_unref(job_file(job, i)->known);
    g_array_unref(job->files);
    g_array_unref(job->ranges);
    instance_unref(job->fetcher);
    g_free(job->source);
    g_free(job->mount_point);
    g_free(job->sys_root);
    g_free(job);
}
