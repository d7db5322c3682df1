/* Opens learned paths, which any user can influence, without being misled by them. Workers call
 * these, since a lookup can block and each takes on a user's rights. */
#pragma once

#include <glib.h>
#include <sys/stat.h>

/* Remembers each user's groups. Safe on any thread. */
typedef struct Users Users;
Users *users_new(void);
void users_free(Users *users);

/* Gives the calling thread, and no other, that user's rights over files until the next call.
 * FALSE if that cannot be done. A daemon that is not root just keeps its own. */
gboolean access_become(Users *users, uid_t uid);

/* Looks a path up without opening what it names, and follows no link. Returns an O_PATH descriptor
 * or -1. With `cached_only`, errno is EAGAIN if that would take I/O, where the kernel can tell. */
int access_look_up(const char *path, gboolean cached_only, struct stat *status);

/* The same with a user's rights, which the thread keeps. In a container, a user has files that only
 * its `starter` can reach on the host. The file itself is still opened as the user. */
int access_look_up_as(Users *users, uid_t uid, uid_t starter, const char *path,
                      gboolean cached_only, struct stat *status);
