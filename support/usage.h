/* Reports of what a process uses, and what /proc shows of that at one moment. For a scanner on
 * the main thread. */
#pragma once

#include "view.h"

#include <preload-plugin.h>

void usage_report(const struct preload_host *host, pid_t pid, enum preload_use use,
                  const char *path, guint64 offset, guint64 length);

/* Reports a command line. `name` takes the place of its first word. `directory` is the working
 * directory, or NULL. */
void usage_report_arguments(const struct preload_host *host, pid_t pid, const char *name,
                            char *const *arguments, const char *directory);

/* The same from /proc. */
void usage_report_command_line(const struct preload_host *host, View *view, pid_t pid);

/* Room for the 65,530 mappings that the kernel allows by default. */
#define MAX_MAPS_BYTES (16 << 20)

typedef void (*MappingVisit)(void *data, const ProcMapping *mapping, const char *path,
                             guint64 size_bytes);

/* Visits the mappings of files that the host accepts, roughly in the order they were made. The
 * size is the file's, or G_MAXUINT64 if unknown. `maps` is the text of /proc/PID/maps, and is cut
 * into lines. */
void usage_visit_mappings(const struct preload_host *host, View *view, char *maps,
                          MappingVisit visit, void *data);

/* A number in /proc/PID/fdinfo, such as "pos:", or 0. */
guint64 usage_descriptor_field(const View *view, int fd, const char *key);
/* Whether the descriptor's reads bypass the page cache, so that a fetch would only double them. */
gboolean usage_is_direct(const View *view, int fd);
/* Whether the process has such a descriptor of the file. */
gboolean usage_has_direct(const View *view, const FileFacts *file);

/* Reports the regular files that the process has open for reading alone, through the cache. */
void usage_report_open_files(const struct preload_host *host, View *view, pid_t pid);
