/* Whether the CPUs are the limit. A nice level counts for nothing against other sessions and
 * cgroups, so work that can wait has to ask. Any thread may call these. */
#pragma once

#include <glib.h>

/* Whether, beside the caller, as many threads want to run as there are CPUs. */
gboolean cpus_are_all_taken(const char *proc_root);

/* The CPU time of this process so far. */
double cpus_used_s(void);
