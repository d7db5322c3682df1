/* The filesystems as one process sees them, and the way from there to paths valid on the host.
 *
 * A path comes in three forms. The kernel prints it from the top of the process's mount
 * namespace. The process itself uses it from its root, which a chroot moves. The daemon needs it
 * in its own namespace: the host path.
 *
 * For the main thread. Within a task (tasks.h) no call here waits for a disk or for a process's
 * memory. One that would have to returns NULL, and task_queue_will_retry() is then true. */
#pragma once

#include "hostfs.h"
#include "procfs.h"

typedef struct View View;

/* It reads /proc only when it has to, and remembers for a moment what it has looked up. */
View *view_new(const HostFs *hostfs, pid_t pid);
void view_free(View *view);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(View, view_free)

/* A view of another process, for the same scanner. */
View *view_new_for(const View *other, pid_t pid);

/* For a process that may be gone, of which the kernel has told the mount namespace's number and
 * the root. `host_root` stands in if its mount table cannot be read, and may be NULL. */
View *view_new_rooted(const HostFs *hostfs, pid_t pid, guint namespace, const char *kernel_root,
                      const char *host_root);

/* Makes a view serve a process that has just begun an exec, if the other arguments are those of
 * view_new_rooted() for this view. Returns whether they are. */
gboolean view_reuse(View *view, pid_t pid, guint namespace, const char *kernel_root,
                    const char *host_root);

/* Several processes with one root can share a view. This says which to ask /proc about. */
void view_set_process(View *view, pid_t pid);

/* "/proc/PID" */
const char *view_directory(const View *view);

/* The start of a file in /proc/PID that needs the process's memory, such as "cmdline", "environ" or
 * "maps", with a NUL added. NULL if it cannot be read. `length` may be NULL. */
char *view_read_memory_file(const View *view, const char *name, gsize limit_bytes, gsize *length);

/* The same for the regular file at a host path, unless it is on a remote filesystem. */
char *view_read_file(const View *view, const char *host_path, gsize limit_bytes, gsize *length);

/* The host path of the file that the kernel prints as `kernel_path`, or NULL. It is
 * checked to be the file of `facts`, or one that has replaced it under the same owner. */
char *view_locate(View *view, const char *kernel_path, const FileFacts *facts);

/* The same for a regular file behind a link in /proc/PID, such as "exe" or "fd/3". */
char *view_locate_link(View *view, const char *name, FileFacts *facts);

/* The same for a line of `maps`. The size is G_MAXUINT64 if unknown. */
char *view_locate_mapping(View *view, const ProcMapping *mapping, guint64 *size_bytes);

/* If the kernel's path is in a container's overlay, the host path of the layer's file; else NULL.
 */
char *view_locate_in_layers(View *view, const char *kernel_path);

/* The process's own form of a path that the kernel printed, or NULL if it is outside its root. */
char *view_own_path(View *view, const char *kernel_path);

/* One component of a name. The path is NULL where the host cannot see it. */
typedef void (*ViewVisit)(void *data, const char *host_path, const FileFacts *facts,
                          gboolean is_last);

/* Follows an absolute name as the process would, and visits each directory and link on the way,
 * up to the file or the first missing component. Returns the host path if the file exists. On a
 * remote mount the rest of the name is taken as written, and for a regular file. */
char *view_resolve(View *view, const char *name, gboolean follow_last, ViewVisit visit, void *data);
