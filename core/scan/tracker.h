/* Turns scanners' reports about processes into apps that start and stop, and launches to learn
 * from. It makes no system call of its own, so a replay can feed it too. */
#pragma once

#include "pipeline/pipeline.h"
#include "scan/evidence.h"
#include "scan/menu.h"
#include "scan/places.h"

typedef struct Tracker Tracker;

typedef struct {
    pid_t parent;
    pid_t group;
    gboolean has_terminal, is_low_priority;
} ProcessInfo;

/* What the tracker asks of the world. In a replay all of these may be NULL. */
typedef struct {
    /* FALSE if the process has ended. */
    gboolean (*inspect)(void *data, pid_t pid, ProcessInfo *info);
    void (*trace)(void *data, pid_t pid, gboolean on);
    void (*sample)(void *data, pid_t pid);
    gboolean (*accepts_file)(void *data, const char *path);
    /* Sets the process's login session, if it can be read. */
    void (*read_session)(void *data, pid_t pid, guint32 *session);
    gboolean (*read_place)(void *data, pid_t pid, Place *place); /* see place_read() */
    OwnerFunc owner_of;
    void *data;
    /* Who started the container that the process is in, or UID_UNKNOWN if it is in none. */
    uid_t (*find_starter)(void *data, pid_t pid);
    /* Begins to look for an earlier version or a profile of an unknown program, and returns whether
     * it has. If so, the program becomes no app until tracker_adopt(). */
    gboolean (*start_search)(void *data, const char *name, uid_t uid);
    /* The mount point of a file that is passed over because of its filesystem, or NULL. */
    const char *(*skipped_mount)(void *data, const char *path);
    /* Begins to look an app up in its user's menu: see app_set_menu_names(). */
    void (*find_names)(void *data, const MenuQuery *query);
} TrackerWorld;

Tracker *tracker_new(Pipeline *pipeline, const TrackerWorld *world);
void tracker_free(Tracker *tracker);

/* What all scanners together can see: enum preload_scanner_ability. */
void tracker_set_abilities(Tracker *tracker, guint abilities);

/* The scanners are new, and will report every process again. Apps keep running. */
void tracker_start_over(Tracker *tracker);
/* Erases the names of programs that are not apps, such as those found too small. */
void tracker_forget_names(Tracker *tracker);

/* `abilities` are those of the scanner that reports. With model.minsize 0, an EXEC starts its app
 * at once. Opens become USE events; so do reads, from a scanner that does not see opens. */
void tracker_report(Tracker *tracker, const struct preload_report *report, guint abilities);
gboolean tracker_is_traced(Tracker *tracker, pid_t pid);
/* Whether a launch or a predictor has a use for the process's opens. */
gboolean tracker_wants_opens(Tracker *tracker, pid_t pid);
/* Whether scanners should report a program of this name. That includes those of apps.never, whose
 * children must be kept private too. */
gboolean tracker_wants_report(const Tracker *tracker, const char *name);

/* Does what is due: calls trace() and sample(), and ends launches. Call it after each batch of
 * reports, and again at the model time that it returns, which is INFINITY if nothing is open. */
double tracker_poll(Tracker *tracker);

/* After each cycle's scan: notices exits that no scanner reports. */
void tracker_cycle(Tracker *tracker);

/* Gives each app in its first launch the footprint seen so far, to be shown and saved. */
void tracker_preview(Tracker *tracker);

/* It has been found out whether the program is an app's next version. Its launch goes on as that
 * app's, or else as any new program's. */
void tracker_adopt(Tracker *tracker, const char *name);
/* Looks whether the program's last run has ended, and been learned from. */
gboolean tracker_has_seen_end(Tracker *tracker, const char *name);

/* Drops, unlearned, a user's open launches of an app, or of all if `name` is NULL. The user may be
 * EVERY_USER. */
void tracker_discard_launches(Tracker *tracker, const char *name, uid_t uid);
/* The same, and the user's processes of it are left alone until they next exec. */
void tracker_forget_user(Tracker *tracker, const char *name, uid_t uid);
/* Ends every open launch now. */
void tracker_finish(Tracker *tracker);
/* Launches that are yet to be learned from, leaving out those that only may load more. */
guint tracker_open_launches(const Tracker *tracker);

/* The last of TrackerWorld.skipped_mount that a launch of the program met, if that launch was
 * this user's; else NULL. */
const char *tracker_skipped_mount(const Tracker *tracker, const char *name, uid_t asker);

/* The size last measured for an app that was too small to keep, if this user ran it; else -1. */
gint64 tracker_rejected_size(const Tracker *tracker, const char *name, uid_t asker);
