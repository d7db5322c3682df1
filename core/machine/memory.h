/* How much memory there is: on the machine, and inside the daemon's cgroup. */
#pragma once

#include "memory/governor.h"

/* All zeros if it cannot be read. */
Memory memory_read_machine(const char *proc_root);

/* Zeros for what the kernel does not count. */
ReclaimCounters memory_read_counters(const char *proc_root);

/* The enclosing cgroup, v1 or v2, with the least room. All zeros if none is below `machine_bytes`.
 */
Memory memory_read_cgroup(const char *proc_root, const char *sys_root, guint64 machine_bytes);
/* The folder of that cgroup, or NULL. */
char *memory_find_cgroup(const char *proc_root, const char *sys_root, guint64 machine_bytes);
