/* Whether the CPUs are the limit. A nice level counts for nothing against other sessions and
 * cgroups, so work that can wait has to ask. Any thread may call these. */
#pragma once

#include "config/config.h"

/* The counters from the last look, in ticks. Start it at zero. */
typedef struct {
    gint64 time_us;
    guint64 all_ticks, spare_ticks;
    gboolean is_high;
} CpuLoad;

#define CPU_LOAD_INTERVAL_US 200000

/* Whether the CPUs were busier than system.cpuload between the last two looks. It looks again if
 * that interval has passed. */
gboolean cpu_load_is_high(CpuLoad *load, const Config *config);

/* Whether, beside the caller, as many threads want to run as there are CPUs. */
gboolean cpus_are_all_taken(const char *proc_root);

/* The CPU time of this process so far. */
double cpus_used_s(void);
