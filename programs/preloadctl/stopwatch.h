/* Runs the user's program and times it. It runs in preloadctl, which has one thread. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef struct {
    char **command;
    int settle_ms;
    /* If set, it is called every few milliseconds while the program runs, which spoils the time. */
    void (*poll)(void *data);
    void *data;

    /* Private: who called sudo, or 0. */
    uid_t uid;
    gid_t gid;
    gid_t *groups;
    int group_count;
    GStrv environment;
} Stopwatch;

/* Under sudo, the command will run as the user who called it. From here on SIGINT, SIGTERM, SIGQUIT
 * and SIGHUP only make stopwatch_run() fail, so that the caller can tidy up. */
void stopwatch_init(Stopwatch *watch, char **command, int settle_ms);
void stopwatch_clear(Stopwatch *watch);

/* With `settle_ms` 0 the time is until the command exits. Otherwise it is until its processes last
 * did anything before idling that long; they are then ended. A command that fails is an error. */
gboolean stopwatch_run(Stopwatch *watch, double *seconds, GError **error);
