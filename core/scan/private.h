/* The tracker's parts: reports.c takes reports, origin.c finds where an app begins, start.c
 * decides what a new program is part of, traced-launch.c what to trace and when to learn, tracker.c
 * lets time pass, and process.c keeps the process table. For the main thread. */
#pragma once

#include "scan/tracker.h"

/* Scanners report one process at different moments, so the dead are remembered this long. */
#define TOMBSTONE_S 1.0

/* A name that processes run under. It becomes an app once a launch has reached model.minsize. */
typedef struct {
    char *name;       /* a GRefString */
    GQueue processes; /* the living, newest first */
    guint open_launches;
    guint untraced; /* launches since the last traced one */
    double traced_s, seen_s;
    guint rejections; /* launches that stayed below model.minsize */
    guint64 rejected_bytes;
    uid_t rejected_uid;
    gboolean awaits_adoption; /* see TrackerWorld.start_search */
    guint awaiting_flags;     /* of the start that waits */
    gboolean was_starting;    /* that start was within model.window when it was seen */
    char *skipped_mount;      /* see tracker_skipped_mount() */
    uid_t skipped_uid;
} Program;

/* The kernel's number for a process that belongs to no login. */
#define SESSION_NONE G_MAXUINT32

/* A process has become a program. */
typedef struct {
    double time_s;
    gboolean was_found; /* by polling, and not heard at its exec */
    guint flags;        /* enum preload_event_flag */
    LaunchKind kind;
    guint32 session;
} Start;

/* A launch that is being traced. It is learned from at the end of model.window. If it is still
 * running then, it is late: what it loads until model.loadtime is added afterwards. */
typedef struct {
    Program *program;
    App *app; /* counts as one of the app's processes, while it is big enough and under way */
    Observation *observation;
    Evidence *evidence;
    pid_t pid; /* of its first process */
    uid_t uid;
    uid_t starter; /* see File.starter */
    guint32 session;
    Origin origin;
    guint flags; /* enum preload_event_flag */
    guint living;
    double end_s;   /* of its window, or of its late part */
    double close_s; /* the same, or sooner once its processes have ended */
    double late_end_s;
    double news_s; /* when it last used something new */
    guint learned_steps;
    gboolean is_admitted, is_late, is_learned, has_paused, outlives_program;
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
    double started_s;    /* when it became its last program */
    char *first_program; /* a GRefString: what it first became within its origin, or NULL */
    Place place;         /* as it was last read, or else its parent's */
    Origin origin;
    gboolean is_refused;      /* it has been a program that is not to be learned */
    gboolean follows_refused; /* it, or an ancestor within its origin, has been */
    double window_end_s;      /* until then, its children are helpers */
    double private_until_s;   /* until then, its children work for an app of apps.never */
    char *works_for;          /* a GRefString: its program, or the nearest among its ancestors */
    gboolean is_detached;     /* it has left launches of its parent, and takes no more from it */
    guint64 tree;             /* 0 if it descends from no app of ours */
    pid_t group;
    GPtrArray *launches; /* those that its uses count for; NULL if it is not traced */
    double traced_s, sample_s;
    gboolean is_followed; /* one scanner will report its uses, and then its exit */
    gboolean is_gone;     /* it is followed, and has ended ahead of those reports */
    gboolean watched;     /* a scanner will report its exit */
    double died_s;        /* NAN while it lives */
    guint exit_witness;   /* the abilities of the scanner that reported its exit */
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
    guint32 last_session;  /* the highest that an app was started in */
    GHashTable *programs;  /* name -> Program */
    GHashTable *processes; /* pid -> Process */
    GHashTable *logins;    /* Place.unit -> the model time at which that session began */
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
void process_set_works_for(Process *process, char *program);
/* One scanner may know the user of a process that another reported without. */
void process_identify(Process *process, uid_t uid);
gboolean process_is_dead(const Process *process);
void process_end(Tracker *tracker, Process *process, guint witness);
/* Returns whether it lives. If not, it no longer counts for its app. It also leaves its launches,
 * unless reports of its uses may still be on their way. */
gboolean process_verify(Tracker *tracker, Process *process);
void process_remove(Tracker *tracker, Process *process);
void processes_bury(Tracker *tracker);

/* For a traced process that is being sampled: how long until its next sample. */
double process_sample_interval_s(const Process *process, double now_s);
void process_join(Tracker *tracker, Process *process, Launch *launch);
/* NULL leaves all of its launches. */
void process_leave(Tracker *tracker, Process *process, const Launch *launch);
/* Takes the process, which runs `name`, out of a launch, and with it what it has used. */
void process_withdraw(Tracker *tracker, Process *process, Launch *launch, const char *name);
/* Nothing that the process or its helpers use is learned, as part of any launch. */
void process_exclude(Tracker *tracker, Process *process, const char *name);
/* A launch's last process has ended. */
void launch_wind_down(const Tracker *tracker, Launch *launch);

/* Looks whether the process has been moved to another unit or job, and so begins an app. */
void origin_notice_move(Tracker *tracker, Process *process);
/* The process is about to become that program. After it has, call origin_note_program(). */
void origin_follow_exec(Tracker *tracker, Process *process, const char *name, double start_s);
void origin_note_program(Process *process);
/* Makes the program that is noted next the root of the process's origin. */
void origin_restart(Process *process);
/* The leader of the app whose start this start of `app` is part of, or 0 if it is its own. */
preload_app_id origin_find_started_app(const Tracker *tracker, const Process *process,
                                       const App *app);

void start_process(Tracker *tracker, Process *process, const char *name, Start start);
/* Takes the process out of each launch that has `word` among its arguments. */
void start_leave_launchers(Tracker *tracker, Process *process, const char *word);

/* Opens a launch for a process that has just got its program, if that is worth tracing. */
void launch_consider(Tracker *tracker, Process *process, const Start *start);
/* A start can be heard of before the process has its new environment, or the unit that names it. */
void launch_find_names_again(const Tracker *tracker, const Process *process);
/* See tracker_adopt(). */
void launch_adopt(Tracker *tracker, Program *program);
/* The user with whose rights the process's files are fetched. */
uid_t launch_user(const Launch *launch, const Process *process);
void launch_add_use(Tracker *tracker, Launch *launch, const Process *process,
                    const struct preload_report *report);
/* Its close_s has come: it is learned from, and then ends or goes on as a late one. */
void launch_expire(Tracker *tracker, Launch *launch);
/* The launch no longer keeps its app running. */
void launch_release_app(Tracker *tracker, Launch *launch);
void launch_close(Tracker *tracker, Launch *launch);
void launch_discard(Tracker *tracker, Launch *launch);
void launch_free(Launch *launch);
void launch_preview(Tracker *tracker, Launch *launch);
