/* Tells at once when the daemon's cgroup begins to reclaim. A fast copy can turn a small cgroup's
 * cache over between two looks at it. For the main thread. */
#pragma once

#include "config/config.h"
#include "machine/memory.h"

typedef struct ReclaimAlarm ReclaimAlarm;

/* NULL if no cgroup has a limit, or the kernel refuses. */
ReclaimAlarm *reclaim_alarm_new(const Config *config, guint64 machine_bytes);
/* The same for the whole machine, but up to two seconds late. NULL without pressure information. */
ReclaimAlarm *reclaim_alarm_new_for_machine(const Config *config);
void reclaim_alarm_free(ReclaimAlarm *alarm);

/* Has `ring` called once, at the next reclaim from now on. NULL switches the alarm off. */
void reclaim_alarm_set(ReclaimAlarm *alarm, void (*ring)(void *data), void *data);
