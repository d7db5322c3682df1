/* The filesystems as the daemon sees them, for a scanner on the main thread. Nothing here waits for
 * a network or FUSE server. Within a task (tasks.h), nothing waits for a disk either: a call that
 * would have to fails, and the task is run again when a thread has made it. */
#pragma once

#include "mounts.h"
#include "tasks.h"

typedef struct {
    mode_t mode; /* 0 if there is no such file */
    dev_t device;
    guint64 inode, size_bytes;
    uid_t owner;
    gid_t group;
    gboolean unlinked;
    gboolean is_merged; /* a folder of an overlay, whose names may be in other layers */
    double changed_s;   /* the Unix time of its last change of any kind */
} FileFacts;

typedef struct {
    char *proc_root;
    char *namespace; /* the daemon's "mnt:[N]", or NULL */
    MountTable *table;
    const GPtrArray *mounts; /* the table's, as of the last refresh */
    TaskQueue *tasks;        /* borrowed; if NULL, calls may block */
} HostFs;

/* A NULL or empty proc_root is /proc. */
HostFs *hostfs_new(const char *proc_root);
void hostfs_free(HostFs *hostfs);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(HostFs, hostfs_free)

/* Reads the mount table again if it has changed, and says whether it had. */
gboolean hostfs_refresh(HostFs *hostfs);

/* A path to the file that is at `fs_path` from the top of the filesystem on `device`, or NULL if
 * no mount shows it. Of several, `preferred` wins; it may be NULL.
 *
 * A filesystem with no disk of its own gets the lowest free device number, which may be that of one
 * that has just gone. So unless the path is the preferred one, its mount must also be in `earlier`:
 * the daemon's mounts at a time when the number is known to have meant the same filesystem. */
char *hostfs_locate(const HostFs *hostfs, const GPtrArray *earlier, dev_t device,
                    const char *fs_path, const char *preferred);

/* The path from the top of the mount's filesystem, for a path that the mount holds. */
char *hostfs_path_within(const Mount *mount, const char *path);

/* What follows `directory` in `path`: "" or "/...". NULL if the path is not under it. */
const char *hostfs_below(const char *path, const char *directory);

/* The reverse of hostfs_below(). */
char *hostfs_join(const char *directory, const char *rest);

/* Looks at a path without opening it or following any link in it. If it is a link itself, its
 * target goes to `target`, which may be NULL. `root` is NULL, or a /proc/PID/root to which the
 * path is relative. The caller has ruled out remote mounts. */
gboolean hostfs_probe(const HostFs *hostfs, const char *root, const char *path, FileFacts *facts,
                      char **target);

/* Whether a path is on no filesystem that could hang. A caller that may block is also allowed a
 * local FUSE disk. */
gboolean hostfs_may_touch(const HostFs *hostfs, const char *path);

/* An absolute path with all its links followed. NULL if it leads nowhere, or where it may not. */
char *hostfs_real_path(const HostFs *hostfs, const char *path);

/* Whether the mount, which may be NULL, is an overlay other than the daemon's own root. */
gboolean hostfs_is_foreign_overlay(const HostFs *hostfs, const Mount *mount);

/* What the kernel has cached about an open file (path ""), or the file behind a link in /proc. */
gboolean hostfs_cached_facts(int fd, const char *path, FileFacts *facts);

/* The start of a regular file that is not remote, with a NUL added, or NULL. `length` may be NULL.
 */
char *hostfs_read(const HostFs *hostfs, const char *path, gsize limit_bytes, gsize *length);

/* The same for a file in /proc whose reading takes a process's mmap lock. */
char *hostfs_read_proc(const HostFs *hostfs, const char *path, gsize limit_bytes, gsize *length);

/* Opens a regular file through safeopen.h, or returns -1. */
int hostfs_open_regular(const char *path, gboolean cached_only, guint64 *size_bytes);

/* Reads the start of an open file as far as it is cached. Returns -1 if that is not known. */
gssize hostfs_read_cached(int fd, void *buffer, gsize size);
