/* The metadata half of a fetch: look a file up, and work out which reads it needs. */
#pragma once

#include "fetch/access.h"
#include "fetch/job.h"

typedef struct {
    JobFile *file;
    guint64 offset, length;
    guint64 position; /* on the device, or a stand-in that sorts alike */
    guint16 order;
} Read;

typedef struct {
    Users *users;
    guint64 gap_bytes;
    gboolean locate; /* ask for physical positions */
} SurveyOptions;

/* Does no I/O, where the kernel can promise that. Fills in the file's results, and returns whether
 * it needs nothing. */
gboolean survey_is_warm(const Job *job, JobFile *file, Users *users);

/* Brings in the file's name, inode and directory entries. Returns its reads, or NULL if none. */
GArray *survey_file(Job *job, JobFile *file, const SurveyOptions *options);

/* Opens a regular file with its user's rights, or returns -1 and sets its state. */
int survey_open(JobFile *file, Users *users, struct stat *status);
