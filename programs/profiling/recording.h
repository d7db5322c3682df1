/* What a command that is being recorded has used, gathered from its system calls and from samples
 * of its memory. It runs in a process that has one thread. */
#pragma once

#include "programs/profiling/sharing.h"
#include "view.h"

typedef struct {
    struct preload_host host; /* first, so that the table leads back here */
    HostFs *hostfs;
    Catalog *catalog;
    Observation *observation;
    char *app;            /* NULL until the command has started */
    Evidence *given;      /* the words of the command, and of what it was asked to run */
    Evidence *app_given;  /* those of the app alone */
    GHashTable *created;  /* the set of paths that the command wrote */
    GHashTable *mappings; /* the set of addresses at which it mapped files */
    guint limits;         /* the Limits that it met */
    gboolean has_unseen;  /* some process could not be looked into */
    gboolean was_traced;  /* or else only sampled */
} Recording;

Recording *recording_new(void);
void recording_free(Recording *recording);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Recording, recording_free)

/* `use` is an enum preload_use. */
void recording_add(Recording *recording, guint use, const char *path, guint64 offset,
                   guint64 length);

/* The process has become a program. The first is the app, until it starts one that it was asked to
 * run, as `env` and `chroot` do. */
void recording_note_exec(Recording *recording, pid_t pid);
/* Adds the mapped pages that the process has touched. */
void recording_sample(Recording *recording, pid_t pid);

/* Adds the app to a profile, with all that it used and did not write. */
ProfileApp *recording_finish(Recording *recording, Profile *profile, const char *name);

/* A system call that has returned. */
typedef struct {
    guint64 number;
    guint64 arguments[6];
    gint64 result; /* or the negated errno */
} Call;

/* These are in calls.c. A thread stands still while they run. */
/* Whether the call may start a program that would lose a privilege if it were traced. */
gboolean call_gains_privilege(pid_t thread, const Call *call);
void recording_enter_call(Recording *recording, pid_t thread, const Call *call);
void recording_leave_call(Recording *recording, pid_t thread, const Call *call);
