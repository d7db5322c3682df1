/* A job is a list of files, and what to do with them. The main thread makes it, the engine splits
 * it into one part for each disk, and each part belongs to worker threads until it comes back with
 * its results. Meanwhile the main thread may read what it filled in itself, and `fetched_bytes`. */
#pragma once

#include <stdatomic.h>

#include "catalog/file-version.h"
#include "catalog/footprint.h"
#include "config/config.h"
#include "fetch/access.h"
#include "machine/volume.h"

typedef enum {
    JOB_FETCH,
    JOB_CHECK, /* find out what is cached, and read nothing */
    JOB_TASK,  /* call Job.task once, with all the files */
} JobKind;

/* Each has slots of its own on every disk, so none waits behind one that is later in this list. */
typedef enum {
    JOB_URGENT,      /* somebody waits for it */
    JOB_BACKGROUND,  /* it runs at the daemon's own CPU priority */
    JOB_SPECULATIVE, /* it also yields the disk, wakes none, and gives way to a newer one */
    JOB_PRIORITY_COUNT,
} JobPriority;

typedef enum {
    JOB_AFTER_OTHERS = 1 << 0,  /* wait for the jobs ahead, which may cover this one */
    JOB_WAIT_FOR_DATA = 1 << 1, /* end when the data has arrived, not when it is queued */
    JOB_ALL_NAMES = 1 << 2,     /* look the names up even if all the data is cached */
    JOB_FIND_METADATA = 1 << 3, /* after the check, note where the files' metadata lies */
    JOB_MAY_WAKE = 1 << 4,      /* read even from a disk that is asleep */
    JOB_READ_THROUGH = 1 << 5,  /* nobody else needs the disk: read every byte, at full depth */
    JOB_UNMARKED = 1 << 6,      /* leave no page marked as accessed, so that use can be told */
    /* Open each file once, and read it right after its lookup. A server's file is also read
     * through. The engine clears this where reads are sorted by place, or where a disk is read
     * through. */
    JOB_OPEN_ONCE = 1 << 7,
    JOB_ASKED_FOR = 1 << 8, /* by the user who reads, so it may show in access times */
} JobFlags;

typedef struct {
    JobKind kind;
    JobPriority priority;
    guint flags; /* JobFlags */
} JobMode;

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
    const char *path;
    void *source;          /* keeps `path` alive, until it goes to Job.free_source */
    double learned_wall_s; /* a change after this is news; 0 if no footprint asks for it */
    preload_file_id id;    /* the requester's own number for it */
    preload_app_id app;
    uid_t uid, starter; /* see access_look_up_as() */
    float probability;
    guint first_range, range_count;
    guint32 stream_end_page; /* a launch wants this much, but has room only for the ranges; or 0 */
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
        const char *hold_refusal; /* in an offer: why such files are not held, or NULL */
    };
    guint64 wanted_bytes, missing_bytes;
    union {
        _Atomic guint64 fetched_bytes;
        guint64 offered_bytes; /* in an offer: see hold/offer.h */
    };
} JobFile;

typedef struct {
    char *point;
    Volume *volume;
    gboolean has_server, is_local_fuse;
} JobMount;

/* Brings one range into the page cache. Any thread may call it. */
typedef struct {
    gboolean (*fetch)(void *self, const struct preload_request *request);
    void *self;
    GDestroyNotify release; /* gets `self` when the job has ended */
} Fetcher;

typedef struct Job Job;

struct Job {
    /* The requester fills these in. */
    JobMode mode;
    GArray *files;  /* JobFile */
    GArray *ranges; /* JobRange */
    GDestroyNotify free_source;
    GArray *metadata; /* MetadataRange: to sweep, or the result of JOB_FIND_METADATA; may be NULL */
    Fetcher fetcher;  /* if it is all zeros, the job reads by itself */
    _Atomic guint64 *done_bytes; /* rises with each read that has been dealt with; may be NULL */
    _Atomic gint64 spare_bytes;  /* of the budget, for gaps and for files that were replaced */
    preload_app_id launch_of;    /* the app whose end cancels it, or 0 */
    void (*task)(Job *job, Users *users);
    void *task_data;
    GDestroyNotify free_task_data; /* may be NULL */
    const char *task_queue; /* tasks of one name wait for each other, and for no disk's fetches */
    /* It gets each part exactly once, run or not, perhaps before the job has been submitted in
     * full. The part is freed when it returns. */
    void (*done)(void *data, const Job *part, gboolean is_last);
    void *data;

    /* The engine fills these in. */
    char *queue_name;  /* of the first disk, or made up */
    GPtrArray *disks;  /* Disk: all that its mounts lie on, which hold the references */
    GArray *mounts;    /* JobMount */
    guint *parts_left; /* shared by the parts; NULL if it was not split */
    FetchSettings settings;
    int disk_idle_s;
    const char *proc_root; /* interned; NULL if it never yields the CPUs */
    /* The kernel asks a FUSE server even about cached names, so only that can tell what is cached.
     */
    gboolean asks_local_servers;
    atomic_bool cancelled;  /* stop soon */
    atomic_bool superseded; /* newer work is waiting: do not wait for a busy disk */

    /* The rest are results. */
    _Atomic guint64 read_bytes;
    double estimated_s;     /* the disk time that the scheduler expected */
    const char *stopped_by; /* why it gave up, as a phrase about the disk, or NULL */
};

Job *job_new(JobMode mode, GDestroyNotify free_source);
/* Hands a part back to the requester, and frees it. */
void job_finish(Job *job);

/* The result is valid until the next file is added. A file with no range is only looked up. */
JobFile *job_add_file(Job *job, const char *path, void *source, uid_t uid, uid_t starter);
/* Gives the last file a range, which must lie behind its others. */
void job_add_range(Job *job, JobRange range);

/* For the engine: a job with the same requests and ranges, and no files yet. */
Job *job_new_part(const Job *whole);
/* Returns the mount's index in the job. */
guint16 job_add_mount(Job *job, const Mount *mount, Volume *volume);

static inline JobFile *job_file(const Job *job, guint index)
{
    return &g_array_index(job->files, JobFile, index);
}

static inline const JobMount *job_mount(const Job *job, guint index)
{
    return &g_array_index(job->mounts, JobMount, index);
}

static inline const Volume *job_volume(const Job *job, guint file)
{
    return job_mount(job, job_file(job, file)->mount)->volume;
}
