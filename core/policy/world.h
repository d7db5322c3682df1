/* All that policy knows of the world: a clock, a probe of the machine, and I/O. The daemon gives it
 * the real ones. Tests and replays give it a simulated machine. Policy makes no system call. */
#pragma once

#include "fetch/job.h"
#include "hold/messages.h"
#include "memory/governor.h"

typedef struct {
    double (*now_s)(void *self);
    /* Has policy_wake() called after that long, which may be INFINITY, in the place of any earlier
     * request. With `or_at_reclaim`, it is called sooner if an alarm tells of reclaim. */
    void (*wake_after)(void *self, double seconds, gboolean or_at_reclaim);
} WorldClock;

typedef struct {
    MemorySample (*sample_memory)(void *self);
    /* For MemorySample.large_read_bytes, of files of more than this size. It is costly. */
    guint64 (*find_large_read)(void *self, guint64 least_bytes);
    /* Why fetching ahead would be unwelcome now, such as battery power, or NULL. It is costly. */
    char *(*find_restraint)(void *self);
    /* Of the volume under a path, or of the slowest disk for NULL. See volume_speed(). */
    DiskSpeed (*find_speed)(void *self, const char *path, gboolean only_measured);
    /* Whether a path lies where pages may be held. If so, `device` receives its mount's. */
    gboolean (*may_hold)(void *self, const char *path, dev_t *device);
    /* Rises with each change of the mount table. */
    guint (*mount_generation)(void *self);
} WorldProbe;

typedef struct {
    /* These are as the engine's and the executors'. */
    void (*submit)(void *self, Job *job);
    void (*cancel)(void *self, JobPriority priority, preload_app_id launch_of);
    GPtrArray *(*list_speculations)(void *self);

    /* How many files a holder has room for; 0 if none works. */
    guint (*holder_room)(void *self);
    /* Takes a job of the kind JOB_TASK, and has what is cached of it held. That starts the holder
     * if need be, whose news go to holding_note_report() and holding_note_end(). */
    void (*offer)(void *self, Job *job);
    /* `files` is for a release, and else NULL. FALSE if the holder is too far behind to be told. */
    gboolean (*tell_holder)(void *self, HolderCommand command, guint32 serial, const GArray *files);
    void (*end_holder)(void *self);
    /* Waits for the holder's next news. FALSE if none came in time. */
    gboolean (*await_holder)(void *self);
} WorldIo;

typedef struct {
    const WorldClock *clock;
    const WorldProbe *probe;
    const WorldIo *io;
    void *self;
} World;

static inline double world_now_s(const World *world)
{
    return world->clock->now_s(world->self);
}
