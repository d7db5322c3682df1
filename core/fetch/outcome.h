/* What a fetch or a check came to. It is filled in and read on the main thread. */
#pragma once

#include "fetch/job.h"

typedef struct {
    guint files, ranges;
    guint names;           /* that were looked up, beside the files */
    guint64 wanted_bytes;  /* in files that were not found absent or unreadable */
    guint64 missing_bytes; /* of those, not seen to be cached beforehand */
    guint64 opaque_bytes;  /* of those, where the kernel does not say */
    guint64 fetched_bytes; /* of file data, gaps included */
    guint64 read_bytes;    /* from storage, metadata included */
    double estimated_s;    /* the disk time that the scheduler expected */
    gboolean cancelled;
    char *disk_problem; /* why a disk was passed over, or NULL */
    GArray *metadata;   /* MetadataRange, if the fetch was to find them; else NULL */
} Outcome;

/* The outcome is freed when this returns. */
typedef void (*OutcomeFunc)(void *data, const Outcome *outcome);

/* Adds the results of one part of a job. */
void outcome_add(Outcome *outcome, const Job *part);
void outcome_clear(Outcome *outcome);

/* Where the kernel does not say what is cached, what a fetch brought must have been missing. */
static inline guint64 job_file_missing_bytes(const JobFile *seen)
{
    return seen->opaque ? seen->fetched_bytes : seen->missing_bytes;
}
