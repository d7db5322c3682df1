/* The parts of Updates: changes.c notices that a survey is due, updates.c runs it, and result.c
 * applies it. For the main thread. */
#pragma once

#include <string.h>

#include "appname.h"
#include "by-id.h"
#include "util/rate-limit.h"
#include "versions/survey.h"
#include "versions/updates.h"

/* All zeros is an app that has yet to be surveyed. */
typedef struct {
    gboolean is_current;      /* nothing has changed since its last survey began */
    guint surveys;            /* under way */
    guint background_surveys; /* those of them that yield the disk */
    double rest_until_s;
    RateLimit cpu_limit; /* charged for the CPU time of its surveys */
    preload_app_id heir; /* the app that it is to be merged with, once that has stopped */
    guint stem_hash;     /* of its name; 0 until it is needed */
    GArray *watches;
} AppState;

struct Updates {
    Prefetcher *prefetcher;
    Executors *executors;
    Pipeline *pipeline;
    Filesystems *filesystems;
    Scanners *scanners;
    UpdateListener listener;
    GArray *apps; /* AppState, by id */
    int watch_fd;
    guint source;
    GHashTable *fired; /* the watches that have reported while any survey was under way */
    guint surveys, background_surveys;
    gboolean has_stopped;
};

typedef struct {
    Updates *updates;
    Survey *survey;
    preload_app_id app;
    char *name;     /* the app's, when the survey began */
    char *launched; /* the name of the program that waits for it, or NULL */
    uid_t uid;      /* who started that */
    gboolean is_background;
} Request;

static inline AppState *app_state(const Updates *updates, preload_app_id app)
{
    return array_by_id(updates->apps, app);
}

/* The file or folder in an app's name, without a folder's last slash. */
static inline char *program_of(const char *name)
{
    char *file = appname_file(name);
    gsize length = strlen(file);

    if (length > 1 && file[length - 1] == '/')
        file[length - 1] = '\0';
    return file;
}

void request_free(Request *request);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Request, request_free)
/* Has the job run the request's survey. Takes both, and returns whether it is under way. */
gboolean request_submit(Request *request, Job *job);

/* Whether one of the watches, which may be NULL, is in Updates.fired. */
gboolean changes_have_fired(const Updates *updates, const GArray *watches);
/* The callback for Updates.watch_fd. Its data is the Updates. */
gboolean changes_read_watches(int fd, GIOCondition condition, gpointer data);

void result_apply(Updates *updates, const Request *request, App *app);
