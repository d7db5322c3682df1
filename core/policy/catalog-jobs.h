/* Between the catalog and the fetch engine: lists of files for it, and what it finds out about them
 * in return, such as which have gone or been replaced. The main thread calls these. */
#pragma once

#include "fetch/job.h"
#include "pipeline/pipeline.h"

/* A job whose files are the catalog's. Each one's `source` is its File. */
Job *catalog_job_new(JobMode mode);
JobFile *catalog_job_add_file(Job *job, File *file, uid_t uid);
/* For a task, which asks only whether a file is read: it gets one range if so, and else none. */
void catalog_job_add_entry(Job *job, const Catalog *catalog, const Entry *entry, uid_t uid);
/* The job for a plan. If `uid` is not 0, everything is read with that user's rights. */
Job *catalog_job_for_plan(const Pipeline *pipeline, const Plan *plan, JobMode mode, uid_t uid);

/* NULL if the file has been forgotten since the job was made. */
File *catalog_job_file(const Catalog *catalog, const JobFile *seen);

/* Notes what a finished part of a job found out about its files. */
void catalog_note_job(Pipeline *pipeline, const Job *job);
