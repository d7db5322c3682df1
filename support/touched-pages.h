/* One look at the files that a process has mapped, and the pages of them that it has touched. */
#pragma once

#include "view.h"

#include <preload-plugin.h>

/* A BlockingCall, given "/proc/PID". It waits for the process's mmap lock, which the process can
 * hold while it waits for a disk. Returns NULL if the process is gone. */
GBytes *touched_pages_read(const char *directory);

/* Reports what touched_pages_read() saw. For the main thread. */
void touched_pages_report(GBytes *bytes, const struct preload_host *host, View *view, pid_t pid);
