/* The part of a plan that lies on one filesystem. It is made on the main thread, belongs to worker
 * threads while it runs, and comes back with its results. It points into nothing that changes. */
#pragma once

#include <stdatomic.h>

#include "machine/filesystems.h"
#include "plan/plan.h"
#include "plugin/instance.h"

typedef enum {
    JOB_SPECULATION, /* idle priority, paced, and it yields */
    JOB_LAUNCH,      /* something is waiting for it */
} JobKind;

typedef enum {
    JOB_LOOK_ONLY = 1 << 0, /* only find out what is cached */
    JOB_FOLLOWS = 1 << 1,   /* wait for the launches ahead, which may cover this one */
    JOB_SETTLE = 1 << 2,    /* end when the data has arrived, not when it is queued */
    JOB_ALL_NAMES = 1 << 3, /* look the names up even if all the data is cached */
    JOB_SAMPLE = 1 << 4,    /* a look so brief that the disk's state does not matter */
} JobFlags;

typedef enum {
    FILE_UNSEEN,
    FILE_PRESENT,
    FILE_ABSENT,
    FILE_UNUSABLE, /* not to be read: denied, or no longer a regular file */
} FileState;

typedef struct {
    guint64 offset, length;
    guint16 order;
} JobRange;

/* There is one for every name of a plan, so it is kept small. */
typedef struct {
    File *known;           /* a reference. A worker may read its path, and nothing else. */
    double learned_wall_s; /* 0 if no footprint asks for it */
    preload_app_id app;
    uid_t uid;
    float probability;
    guint first_range, range_count;
    guint16 order;
    guint8 flags;     /* EntryFlags */
    bool was_missing; /* look it up even if other names are taken to be cached */

    FileState state;
    bool warm; /* it was seen to need nothing */
    bool changed;
    bool users_own;     /* it belongs to the ordinary user for whom it is read */
    bool opaque;        /* the kernel does not say what is cached */
    guint32 warm_print; /* of the file, its ranges and its page count, when last all was cached */
    guint64 inode;
    guint64 wanted_bytes, missing_bytes;
    _Atomic guint64 fetched_bytes;
} JobFile;

typedef struct Job {
    JobKind kind;
    guint flags; /* JobFlags */
    dev_t device;
    char *source, *mount_point, *sys_root;
    FetchSettings settings;
    int disk_idle_s;
    Instance *fetcher;
    GArray *files;              /* JobFile */
    GArray *ranges;             /* JobRange */
    _Atomic gint64 spare_bytes; /* of the budget, for gaps and for files that have changed */
    void *owner;

    atomic_bool cancelled;  /* stop soon */
    atomic_bool superseded; /* a newer plan is waiting: do not wait for a busy disk */
    _Atomic guint64 read_bytes;
    const char *held_by; /* why it gave up, as a phrase about the disk, or NULL */
} Job;

typedef struct {
    JobKind kind;
    guint flags;
    uid_t uid; /* if not 0, everything is fetched with this user's rights */
    const Config *config;
    const Catalog *catalog;
    const Filesystems *filesystems;
    Instance *fetcher;
} JobSpec;

/* An array of Job, which does not own them. */
GPtrArray *jobs_from_plan(const Plan *plan, const JobSpec *spec);
void job_free(Job *job);

static inline JobFile *job_file(const Job *job, guint index)
{
    return &g_array_index(job->files, JobFile, index);
}
