/* Turns the names that traced processes use, and the inodes that they read, into host paths.
 * Related processes with one root share a resolver. For the main thread, within a task. */
#pragma once

#include "events.h"
#include "view.h"

#include <preload-plugin.h>

/* What all processes have in common. */
typedef struct {
    const struct preload_host *host;
    const HostFs *hostfs;
    /* Whether opens stand in for ranges, which an older kernel cannot tell, or which were lost. */
    gboolean reports_opens;
    GPtrArray *settled_mounts; /* the mount table as it was when no event was waiting */
} Context;

/* hostfs_locate() for a device that an event of the process has named. */
char *context_locate(const Context *context, pid_t pid, dev_t device, const char *fs_path,
                     const char *kernel_path);

typedef struct PathResolver PathResolver;

/* Takes the view over. */
PathResolver *resolver_new(const Context *context, View *view);
PathResolver *resolver_ref(PathResolver *resolver);
void resolver_unref(PathResolver *resolver);

View *resolver_view(const PathResolver *resolver);

/* FALSE if the process's root is no longer what it was at the first call. */
gboolean resolver_check_root(PathResolver *resolver, guint32 root_token);

/* A name that a process has looked up. */
typedef struct {
    pid_t pid;
    const char *name; /* absolute */
    guint flags;      /* those of an EVENT_NAME */
    /* With FLAG_FILE, these describe the file that was opened. */
    const char *file_name;
    guint32 inode, parent_inode;
    guint64 size_bytes;
} Lookup;

/* Reports each link that the name crosses, and where it ends. */
void resolver_report_name(PathResolver *resolver, const Lookup *lookup);

/* Reports what the kernel itself looks up and reads for an exec: the program and its loader. */
void resolver_report_program(PathResolver *resolver, pid_t pid, const char *host_path);

/* Reports the latest opens of the process, after its ranges may have been lost. */
void resolver_report_opens(PathResolver *resolver, pid_t pid);

/* The host path of an EVENT_FILE, or NULL. `fs_directory` is its directory in its filesystem. */
char *resolver_locate(PathResolver *resolver, const struct event *event, dev_t device,
                      const char *fs_directory, const char *name);
