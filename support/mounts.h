/* The mount table: which filesystem holds a path, found without touching the path.
 * A parsed table never changes, so any thread may read it. A MountTable belongs to one thread. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef enum {
    MOUNT_LOCAL,  /* backed by local storage: worth fetching from */
    MOUNT_REMOTE, /* network, cluster or FUSE: any access may hang */
    MOUNT_MEMORY, /* tmpfs and pseudo-filesystems: nothing to fetch */
} MountClass;

typedef struct {
    dev_t device;
    char *root;    /* the directory of the filesystem that is mounted */
    char *point;   /* where it is mounted */
    char *type;    /* "ext4" */
    char *source;  /* "/dev/sda1" */
    char *options; /* the filesystem's own, still escaped: "rw,compress=zstd:3" */
    MountClass class;
    gboolean is_local_fuse;       /* remote, since its server may hang, but on a local disk */
    gboolean bypasses_page_cache; /* as ZFS does: we can neither see nor fill its cache */
} Mount;

/* This process's mounts, kept current. */
typedef struct {
    GPtrArray *mounts; /* Mount. A refresh replaces the array; take a reference to keep it. */
    guint generation;  /* rises with each change */
    int changed_fd;    /* readable from a mount or unmount until the next refresh */
    int mountinfo_fd;
    char *proc_root;
} MountTable;

/* Parses the text of a mountinfo file into an array of Mount, skipping malformed lines. */
GPtrArray *mounts_parse(const char *text);

/* Reads PROC_ROOT/PROCESS/mountinfo, where PROCESS is a pid or "self". Empty if unreadable. */
GPtrArray *mounts_read(const char *proc_root, const char *process);

/* The mount that holds an absolute path, or NULL. */
const Mount *mounts_find(const GPtrArray *mounts, const char *path);

/* Whether the device is mounted at the point, or anywhere if that is NULL. */
gboolean mounts_include(const GPtrArray *mounts, dev_t device, const char *point);

/* The folders that a stacked filesystem such as an overlay is made of, as they were spelled when it
 * was mounted, from the top down. Empty for any other. */
GPtrArray *mount_layers(const Mount *mount);

MountTable *mount_table_new(const char *proc_root);
void mount_table_free(MountTable *table);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MountTable, mount_table_free)

/* Reads the table again if it has changed, and says whether it had. One system call if not. */
gboolean mount_table_refresh(MountTable *table);
