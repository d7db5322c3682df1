/* What `preloadctl never` has asked not to be learned. It makes no system call, and belongs to the
 * main thread. */
#pragma once

#include <glib.h>
#include <sys/types.h>

/* Stands for all users in a refusal. Only root or the daemon's own user may make those. */
#define EVERY_USER ((uid_t)-2)
/* The name of a refusal of all that a user starts. */
#define EVERY_APP ""
#define MAX_REFUSED_APPS_PER_USER 256

/* One program of a refused app. */
typedef struct {
    uid_t uid;
    char *name;
    char *app;          /* the same for all programs of one wish: its name in the menu, or a path */
    gboolean is_helper; /* it is refused only while it works for that app */
    double wall_s;      /* the Unix time since which this version is refused, or 0 */
} Refusal;

/* An array of Refusal. */
GPtrArray *refusals_new(void);

/* Adds a copy. FALSE if that user has too many. */
gboolean refusals_add(GPtrArray *refusals, const Refusal *refusal);
/* Takes back the whole wish that covers the program. */
void refusals_remove(GPtrArray *refusals, uid_t uid, const char *name);
/* The program has a next version, which is refused from now on wherever it is itself. */
void refusals_follow(GPtrArray *refusals, const char *name, const char *next_name, double wall_s);

/* Whether that user's launches of the program are not to be learned. With `or_versions`, a name
 * that can only be another version of a refused one is covered too. A launch of UID_UNKNOWN may be
 * anybody's, so anybody's refusal covers it. */
gboolean refusals_cover(const GPtrArray *refusals, const char *name, uid_t uid,
                        gboolean or_versions);
/* The same for a program that a refused app has started. */
gboolean refusals_cover_helper(const GPtrArray *refusals, const char *name, uid_t uid);
/* The latest refusal that differs from the name only in numbers, or NULL. */
const Refusal *refusals_find_similar(const GPtrArray *refusals, const char *name, uid_t uid);
