/* The filesystems as the daemon sees them. Nothing here waits for a network or FUSE server. */
#pragma once

#include "mounts.h"

typedef struct {
    mode_t mode; /* 0 if there is no such file */
    dev_t device;
    guint64 inode, size_bytes;
    uid_t owner;
    gid_t group;
    gboolean unlinked;
} FileFacts;

typedef struct {
    char *proc_root;
    char *namespace; /* the daemon's "mnt:[N]", or NULL */
    GPtrArray *mounts;
    int mountinfo_fd;
} HostFs;

/* A NULL or empty proc_root is /proc. */
HostFs *hostfs_new(const char *proc_root);
void hostfs_free(HostFs *hostfs);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(HostFs, hostfs_free)

/* Reads the mount table again if it has changed, and says whether it had. */
gboolean hostfs_refresh(HostFs *hostfs);

/* A path to the file that is at `fs_path` from the top of the filesystem on `device`, or NULL if
 * no mount shows it. Of several, `preferred` wins; it may be NULL. */
char *hostfs_locate(const HostFs *hostfs, dev_t device, const char *fs_path, const char *preferred);

/* The path from the top of the mount's filesystem, for a path that the mount holds. */
char *hostfs_path_within(const Mount *mount, const char *path);

/* What follows `directory` in `path`: "" or "/...". NULL if the path is not under it. */
const char *hostfs_below(const char *path, const char *directory);

/* The reverse of hostfs_below(). */
char *hostfs_join(const char *directory, const char *rest);

/* Looks at a path without opening it or following any link in it. If it is a link itself, its
 * target goes to `target`, which may be NULL. The caller has ruled out remote mounts. */
gboolean hostfs_probe(int directory_fd, const char *path, FileFacts *facts, char **target);

/* What the kernel has cached about an open file (path ""), or the file behind a link in /proc. */
gboolean hostfs_cached_facts(int fd, const char *path, FileFacts *facts);

/* Opens a file for reading if it is a regular one, leaving its access time. -1 otherwise. */
int hostfs_open_regular(const char *path);
