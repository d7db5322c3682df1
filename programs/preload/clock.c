/* The live daemon's clock. A replay has the trace's times instead. */
#include <math.h>

#include "programs/preload/daemon.h"

void daemon_tick(void *data)
{
    Daemon *daemon = data;
    /* CLOCK_MONOTONIC stands still in suspend, and nobody can set it. */
    gint64 elapsed_us = g_get_monotonic_time() - daemon->first_monotonic_us;

    daemon->pipeline->clock = (Clock){
        .model_s = (round(daemon->first_model_s * 1e6) + (double)elapsed_us) / 1e6,
        .wall_s = (double)g_get_real_time() / 1e6,
    };
    daemon->pipeline->cpus_are_busy = cpu_load_is_high(&daemon->cpu_load, daemon->config);
}
