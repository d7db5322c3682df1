/* Reports of what a process uses, and what /proc shows of that at one moment. */
#pragma once

#include "view.h"

#include <preload-plugin.h>

void usage_report(const struct preload_host *host, pid_t pid, enum preload_use use,
                  const char *path, guint64 offset, guint64 length);

typedef void (*MappingVisit)(void *data, const ProcMapping *mapping, const char *path,
                             guint64 size_bytes);

/* Visits the mappings of files that the host accepts, roughly in the order they were made. The
 * size is the file's, or G_MAXUINT64 if unknown. */
void usage_visit_mappings(const struct preload_host *host, View *view, MappingVisit visit,
                          void *data);

/* Reports the regular files that the process has open for reading alone. */
void usage_report_open_files(const struct preload_host *host, View *view, pid_t pid);
