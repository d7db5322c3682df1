/* A job is the part of a plan that lies on one disk. The main thread makes it, it belongs to worker
 * threads while it runs, and it comes back with its results. It points into nothing that changes.
 * Meanwhile the main thread may read a file's `known` and `fetched_bytes`. */
#pragma once

#include <stdatomic.h>

#include "catalog/catalog.h"
#include "fetch/access.h"
#include "host/instance.h"
#include "machine/volume.h"

typedef enum {
    JOB_CHECK_ONLY = 1 << 0,    /* find out what is cached, and read nothing */
    JOB_SPECULATIVE = 1 << 1,   /* yield to others, wake no disk, and give way to a newer plan */
    JOB_BACKGROUND = 1 << 2,    /* run at the daemon's own CPU priority */
    JOB_AFTER_OTHERS = 1 << 3,  /* wait for the jobs ahead, which may cover this one */
    JOB_WAIT_FOR_DATA = 1 << 4, /* end when the data has arrived, not when it is queued */
    JOB_ALL_NAMES = 1 << 5,     /* look the names up even if all the data is cached */
    JOB_FIND_METADATA = 1 << 6, /* after the check, note where the files' metadata lies */
    JOB_MAY_WAKE = 1 << 7,      /* read even from a disk that is asleep */
    JOB_HOLD = 1 << 8,          /* only pass what is cached to the holding process */
    JOB_AUDIT = 1 << 9,         /* the check is of whole files, and only corrects the accounts */
    JOB_READ_THROUGH = 1 << 10, /* nobody else needs the disk: read every byte, at full depth */
    JOB_UNMARKED = 1 << 11,     /* leave no page marked as accessed, so that use can be told */
} JobFlags;

typedef enum {
    FILE_UNCHECKED,
    FILE_UNCACHED, /* looking its name up would take I/O */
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
    double learned_wall_s; /* a change after this is news; 0 if no footprint asks for it */
    preload_app_id app;
    uid_t uid, starter; /* see File.starter */
    float probability;
    guint first_range, range_count;
    guint16 order;
    guint16 mount;      /* its index in Job.mounts */
    guint8 flags;       /* EntryFlags */
    bool was_missing;   /* look it up even if other names are taken to be cached */
    bool surely_needed; /* it is worth waking a disk for */

    /* The rest are results. */
    guint8 state; /* FileState */
    bool cached;  /* it was seen to need nothing */
    bool version_changed;
    bool replaced;          /* since the version that the job was given */
    bool ranges_void;       /* it has been replaced since they were learned */
    bool users_own;         /* it belongs to the ordinary user for whom it is read */
    bool opaque;            /* the kernel does not say what is cached */
    guint32 residency_hash; /* of the file, its ranges and its page count, when all was cached */
    FileVersion version;
    union {
        double changed_wall_s;
        const char *hold_refusal; /* JOB_HOLD: why such files are not held, or NULL */
    };
    guint64 wanted_bytes, missing_bytes;
    union {
        _Atomic guint64 fetched_bytes;
        guint64 offered_bytes; /* JOB_HOLD */
    };
} JobFile;

typedef struct {
    char *point;
    Volume *volume;
    gboolean has_server, is_local_fuse;
} JobMount;

typedef struct Job {
    guint flags;      /* JobFlags */
    char *disk_name;  /* of the first disk, or made up for a filesystem that has none */
    GPtrArray *disks; /* Disk: all that its mounts lie on, which hold the references */
    GArray *mounts;   /* JobMount */
    GArray *files;    /* JobFile */
    GArray *ranges;   /* JobRange */
    GArray *metadata; /* MetadataRange: to sweep, or the result of JOB_FIND_METADATA; may be NULL */
    FetchSettings settings;
    int disk_idle_s;
    /* The kernel asks a FUSE server even about cached names, so only that can tell what is cached.
     */
    gboolean asks_local_servers;
    Instance *fetcher;           /* if NULL, the job reads by itself */
    _Atomic guint64 *done_bytes; /* rises with each read that has been dealt with; may be NULL */
    int holder_fd;               /* JOB_HOLD: the job's own descriptor of the channel; else -1 */
    _Atomic gint64 spare_bytes;  /* of the budget, for gaps and for files that were replaced */
    preload_app_id launch_of;    /* the app whose end cancels it, or 0 */
    void *owner;
    /* If it is set, this is called in the place of fetching. */
    void (*task)(struct Job *job, Users *users);
    void *task_data;

    atomic_bool cancelled;  /* stop soon */
    atomic_bool superseded; /* newer work is waiting: do not wait for a busy disk */
    _Atomic guint64 read_bytes;
    double estimated_s;     /* the disk time that the scheduler expected */
    const char *stopped_by; /* why it gave up, as a phrase about the disk, or NULL */
} Job;

Job *job_new(const char *disk_name, const Config *config, Instance *fetcher);
/* Returns the mount's index in the job. */
guint16 job_add_mount(Job *job, const Mount *mount, Volume *volume);
void job_free(Job *job);

static inline JobFile *job_file(const Job *job, guint index)
{
    return &g_array_index(job->files, JobFile, index);
}

static inline const JobMount *job_mount(const Job *job, guint index)
{
    return &g_array_index(job->mounts, JobMount, index);
}
