/* The mount table: which filesystem holds a path, found without touching the path. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef enum {
    MOUNT_LOCAL,  /* backed by local storage: worth fetching from */
    MOUNT_REMOTE, /* network or FUSE: any access may hang */
    MOUNT_MEMORY, /* tmpfs and pseudo-filesystems: nothing to fetch */
} MountClass;

typedef struct {
    dev_t device;
    char *root;   /* the directory of the filesystem that is mounted */
    char *point;  /* where it is mounted */
    char *type;   /* "ext4" */
    char *source; /* "/dev/sda1" */
    MountClass class;
} Mount;

/* Parses the text of a mountinfo file into an array of Mount, skipping malformed lines. */
GPtrArray *mounts_parse(const char *text);

/* Reads PROC_ROOT/PROCESS/mountinfo, where PROCESS is a pid or "self". Empty if unreadable. */
GPtrArray *mounts_read(const char *proc_root, const char *process);

/* The mount that holds an absolute path, or NULL. */
const Mount *mounts_find(const GPtrArray *mounts, const char *path);
