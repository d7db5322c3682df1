/* What `preloadctl never` has asked not to be learned. It makes no system call, and belongs to the
 * main thread. */
#pragma once

#include <glib.h>
#include <sys/types.h>

/* Stands for all users in a refusal. Only root or the daemon's own user may make those. */
#define EVERY_USER ((uid_t)-2)
/* The name of a refusal of all that a user starts. */
#define EVERY_APP ""
#define MAX_REFUSALS_PER_USER 256

typedef struct {
    uid_t uid;
    char name[];
} Refusal;

/* An array of Refusal. */
GPtrArray *refusals_new(void);

/* FALSE if that user has too many. */
gboolean refusals_add(GPtrArray *refusals, uid_t uid, const char *name);
/* Returns whether there was one. */
gboolean refusals_remove(GPtrArray *refusals, uid_t uid, const char *name);

/* Whether that user's launches of the app, in any of its versions, are not to be learned. A
 * launch of UID_UNKNOWN may be anybody's, so anybody's refusal covers it. */
gboolean refusals_cover(const GPtrArray *refusals, const char *name, uid_t uid);
