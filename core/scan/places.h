/* Where the desktop and the shell have put a process: its systemd unit, and its job. See systemd's
 * "Desktop Environment Integration", and credentials(7). Any thread may call these. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef enum {
    UNIT_OTHER,        /* a system service, or there is no systemd */
    UNIT_APP,          /* made for one start of an app */
    UNIT_SESSION,      /* a login's own scope, where a plain window manager also starts apps */
    UNIT_USER_SERVICE, /* the user's service manager, its services, and what starts with a login */
} UnitKind;

typedef struct {
    guint unit; /* a hash of the unit's path; 0 if the place has not been read */
    UnitKind kind;
    pid_t job;            /* its process group, unless that is its session leader's; else 0 */
    double session_age_s; /* in a UNIT_SESSION: since its session leader, or else it, began */
} Place;

/* FALSE if the process has gone. */
gboolean place_read(const char *proc_root, pid_t pid, Place *place);

/* The name of the process's unit, without systemd's escapes. NULL unless it is a UNIT_APP. */
char *place_read_app_unit(const char *proc_root, pid_t pid);
