#include "trust.h"

#include "pathwalk.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

G_GNUC_PRINTF(2, 3)
static gboolean refuse(GError **error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_propagate_error(error,
                      g_error_new_valist(G_FILE_ERROR, G_FILE_ERROR_PERM, format, arguments));
    va_end(arguments);
    return FALSE;
}

/* In a sticky directory such as /tmp, others cannot replace an entry that is root's. */
static const char *find_flaw(const char *path, const struct stat *status)
{
    if (status->st_uid != 0)
        return "is not owned by root";
    if (S_ISLNK(status->st_mode) || (S_ISDIR(status->st_mode) && (status->st_mode & S_ISVTX)))
        return NULL;
    if ((status->st_mode & S_IWOTH) || ((status->st_mode & S_IWGRP) && status->st_gid != 0))
        return "is writable by other users";
    /* With an access control list, the group's bits are the most that it grants to anybody. */
    if ((status->st_mode & S_IWGRP) && lgetxattr(path, "system.posix_acl_access", NULL, 0) > 0)
        return "may be writable by other users, through its access control list";
    return NULL;
}

/* Checks the root, and each folder and link on the way from there. */
static gboolean check_path(const char *path, GError **error)
{
    g_auto(PathWalk) walk = path_walk_begin(path);

    for (const char *step = "/";; step = path_walk_step(&walk)) {
        struct stat status;

        if (lstat(step, &status) < 0)
            return refuse(error, "cannot check %s: %s", step, g_strerror(errno));
        const char *flaw = find_flaw(step, &status);
        if (flaw)
            return refuse(error, "%s %s", step, flaw);
        if (S_ISLNK(status.st_mode)) {
            g_autofree char *target = g_file_read_link(step, error);
            if (!target)
                return FALSE;
            if (!path_walk_follow(&walk, target))
                return refuse(error, "%s leads through too many links", step);
        }
        if (path_walk_has_ended(&walk))
            return TRUE;
    }
}

gboolean trust_check(const char *path, GError **error)
{
    if (geteuid() != 0)
        return TRUE;

    g_autofree char *absolute = g_canonicalize_filename(path, NULL);
    if (check_path(absolute, error))
        return TRUE;
    g_prefix_error(error, "refusing %s, which an ordinary user could have changed: ", path);
    return FALSE;
}
