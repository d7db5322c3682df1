/* One request while it is being answered, and what the commands share. For the main thread. */
#pragma once

#include "server/server.h"
#include "server/target.h"

typedef struct {
    const ControlTarget *target;
    DaemonParts parts;
    Client *client;
    uid_t viewer; /* 0 for root and the daemon's own user */
    char *const *arguments;
    GString *out;              /* the reply, or NULL once it has been deferred */
    GHashTable *reachable;     /* the set of paths or names that a worker found: see file-names.h */
    gboolean is_named_by_menu; /* the app was named as a whole, and not by one of its programs */
} Call;

/* Fills in `parts` and `out`, runs the command, and sends its reply unless that was deferred. */
void call_run(Call *call, void (*command)(Call *call));

/* A reply that waits for a fetch or a save, with an object that is still open. */
typedef struct {
    Client *client;
    GString *out;
} Pending;

Pending *call_defer(Call *call);
/* Closes the object and sends it, or else the problem. */
void pending_finish(Pending *pending, const char *problem);
/* The same as a SavedFunc. */
void pending_finish_saved(void *pending, const GError *error);
void call_refuse(Call *call, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* The first two arguments are the name as typed, and the path that it leads to for the client. If
 * the name fits several apps, this refuses the call. */
App *call_find_app(Call *call);
/* Those of the caller's programs that the name of the app that was found stands for. */
GPtrArray *call_find_programs(const Call *call, const App *app);
/* As call_find_app(), and it also refuses the call if there is none. */
App *call_require_app(Call *call);
