#include "fetch/outcome.h"

static void add_file(Outcome *outcome, const JobFile *seen)
{
    outcome->files++;
    outcome->ranges += seen->range_count;
    outcome->wanted_bytes += seen->wanted_bytes;
    outcome->missing_bytes += job_file_missing_bytes(seen);
    outcome->fetched_bytes += seen->fetched_bytes;
    if (seen->opaque)
        outcome->opaque_bytes += seen->wanted_bytes;
}

void outcome_add(Outcome *outcome, const Job *part)
{
    outcome->read_bytes += part->read_bytes;
    outcome->estimated_s += part->estimated_s;
    outcome->cancelled |= part->cancelled;
    if (part->stopped_by && !outcome->disk_problem)
        outcome->disk_problem =
            g_strdup_printf("the disk under %s %s", job_mount(part, 0)->point, part->stopped_by);
    if (part->mode.flags & JOB_FIND_METADATA) {
        if (!outcome->metadata)
            outcome->metadata = g_array_new(FALSE, FALSE, sizeof(MetadataRange));
        if (part->metadata)
            g_array_append_vals(
                outcome->metadata, part->metadata->data,
                MIN(part->metadata->len, METADATA_MAX_RANGES - outcome->metadata->len));
    }

    for (guint i = 0; i < part->files->len; i++) {
        const JobFile *seen = job_file(part, i);
        if (seen->range_count == 0)
            outcome->names += seen->state != FILE_UNCHECKED;
        else if (seen->state != FILE_ABSENT && seen->state != FILE_UNUSABLE)
            add_file(outcome, seen);
    }
}

void outcome_clear(Outcome *outcome)
{
    g_clear_pointer(&outcome->metadata, g_array_unref);
    g_free(outcome->disk_problem);
    *outcome = (Outcome){0};
}
