/* A survey's way to the disk. It looks at each folder once, has it watched for the next change, and
 * keeps off filesystems that could hang. It belongs to one worker, and uses that worker's rights.
 */
#pragma once

#include "hostfs.h"

typedef struct Folders Folders;

/* `watch_fd` is an inotify descriptor, or -1. The watches are added to `watches`, as ints. */
Folders *folders_new(const GPtrArray *mounts, int watch_fd, GArray *watches);
void folders_free(Folders *folders);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Folders, folders_free)

/* Follows no link. FALSE if there is no such file, or the survey has done too much already. */
gboolean folders_probe(Folders *folders, const char *path, FileFacts *facts);
/* The path with its links followed, or NULL. */
char *folders_resolve(const Folders *folders, const char *path);

/* Has a folder watched, and returns its facts, which are all zeros if it is not there. */
const FileFacts *folders_visit(Folders *folders, const char *folder);
/* Whether there is such a file. If not, the folder in which it, or the way to it, would appear is
 * watched. */
gboolean folders_await(Folders *folders, const char *path);
/* The names in a folder that share a stem with `name`, or NULL. */
const GPtrArray *folders_versions(Folders *folders, const char *folder, const char *name);
