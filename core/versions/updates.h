/* Keeps apps up with updates: decides when an app needs a survey, and applies what that finds. It
 * belongs to the main thread. */
#pragma once

#include "fetch/executor.h"
#include "policy/prefetcher.h"
#include "scan/scanners.h"

typedef struct Updates Updates;

typedef struct {
    void (*moved)(void *data);    /* what was planned is out of date */
    void (*finished)(void *data); /* the surveys of updates_survey() have all come back */
    void *data;
} UpdateListener;

Updates *updates_new(Prefetcher *prefetcher, Executors *executors, Filesystems *filesystems,
                     Scanners *scanners, const UpdateListener *listener);
/* No more surveys begin, and no result is applied. */
void updates_stop(Updates *updates);
/* The executors must have been stopped. */
void updates_free(Updates *updates);

/* A new mount may hold the next version of an app, or files that were missing. */
void updates_note_mount(Updates *updates, const Mount *mount);

/* Whether any app may have been updated since its last survey. At first all may. */
gboolean updates_are_due(const Updates *updates);
/* Surveys those apps, one after the other. Returns whether that is worth waiting for. */
gboolean updates_survey(Updates *updates);

/* Begins a survey if an unknown program that is starting may be an app's next version, and returns
 * whether it has. scanners_adopt() is then called after it. */
gboolean updates_start_version_search(Updates *updates, const char *name, uid_t uid);
/* The same if it may be the next version of what `preloadctl never` has refused. */
gboolean updates_start_refusal_search(Updates *updates, const char *name, uid_t uid);
