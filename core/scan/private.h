/* The tracker's parts: reports.c takes reports, tracker.c lets time pass, launch.c decides what to
 * trace and what to learn, and process.c keeps the process table. */
#pragma once

#include "scan/tracker.h"

/* Scanners report one process at different moments, so the dead are remembered this long. */
#define TOMBSTONE_S 1.0

/* A name that processes run under. It becomes an app once a launch has reached model.minsize. */
typedef struct {
    char *name;
    GQueue processes; /* the living, newest first */
    guint open_launches;
    guint untraced; /* launches since the last traced one */
    double traced_s, seen_s;
    guint rejections; /* launches that stayed below model.minsize */
    guint64 rejected_bytes;
    uid_t rejected_uid;
} Program;

typedef struct {
    Program *program;
    App *app; /* counts as one of the app's processes; NULL until it is big enough */
    Observation *observation;
    pid_t pid; /* of its first process */
    uid_t uid;
    guint flags;  /* enum preload_event_flag */
    double end_s; /* of its window */
    guint living;
    double close_s; /* when it will be learned from */
} Launch;

typedef struct {
    pid_t pid, parent;
    uid_t uid;
    Program *program; /* NULL if it is no app of ours, or has ended */
    GList link;       /* in program->processes */
    App *app;         /* set while it counts as one of the app's processes */
    /* Hashes of its last few names, by which a second scanner's report is recognised. */
    guint names[4];
    double named_s;
    double window_end_s; /* until then, its children are helpers */
    guint64 tree;        /* 0 if it descends from no app of ours */
    pid_t group;
    GPtrArray *launches; /* those that its uses count for; NULL if it is not traced */
    double traced_s, sample_s;
    gboolean watched;   /* a scanner will report its exit */
    double died_s;      /* NAN while it lives */
    guint exit_witness; /* the abilities of the scanner that reported its exit */
} Process;

typedef struct {
    pid_t pid;
    gboolean on;
} TraceChange;

struct Tracker {
    Pipeline *pipeline;
    TrackerWorld world;
    guint abilities;
    double since_s;
    guint cycles;
    GHashTable *programs;  /* name -> Program */
    GHashTable *processes; /* pid -> Process */
    GPtrArray *traced;     /* the processes that have launches */
    GQueue dead;           /* pids, oldest first */
    GPtrArray *launches;
    GArray *trace_changes; /* that scanners have yet to hear of */
};

static inline double tracker_now_s(const Tracker *tracker)
{
    return tracker->pipeline->clock.model_s;
}

Process *process_find(const Tracker *tracker, pid_t pid);
Process *process_new(Tracker *tracker, pid_t pid);
/* Finds a process, or looks it up along with its ancestors. NULL if it is gone. */
Process *process_resolve(Tracker *tracker, pid_t pid);
/* Takes over the launches, window and tree of the parent, as they were at start_s. */
void process_inherit(Tracker *tracker, Process *process, double start_s);
void process_set_program(Tracker *tracker, Process *process, Program *program);
/* One scanner may know the user of a process that another reported without. */
void process_identify(Process *process, uid_t uid);
gboolean process_is_dead(const Process *process);
void process_end(Tracker *tracker, Process *process, guint witness);
/* Ends it if it is gone, and returns whether it lives. */
gboolean process_verify(Tracker *tracker, Process *process);
void process_remove(Tracker *tracker, Process *process);
void processes_bury(Tracker *tracker);

void process_join(Tracker *tracker, Process *process, Launch *launch);
/* NULL leaves all of its launches. */
void process_leave(Tracker *tracker, Process *process, const Launch *launch);
/* A launch's last process has ended. */
void launch_wind_down(const Tracker *tracker, Launch *launch);

/* Opens a launch for a process that has just got its program, if that is worth tracing. */
void launch_consider(Tracker *tracker, Process *process, double age_s, gboolean found, guint flags);
void launch_add_use(Tracker *tracker, Launch *launch, const Process *process,
                    const struct preload_report *report);
void launch_close(Tracker *tracker, Launch *launch);
void launch_discard(Tracker *tracker, Launch *launch);
void launch_preview(Tracker *tracker, Launch *launch);
