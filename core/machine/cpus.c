#include "machine/cpus.h"

#include <string.h>
#include <time.h>
#include <unistd.h>

#include "procfs.h"

gboolean cpu_load_is_high(CpuLoad *load, const Config *config)
{
    /* The columns of /proc/stat. What has lowered its own priority gives way to anybody. */
    enum {
        NICE = 1,
        IDLE = 3,
        IO_WAIT,
        COLUMNS = 8
    };
    const CpuLoad last = *load;
    guint64 ticks[COLUMNS] = {0};

    if (g_get_monotonic_time() < last.time_us + CPU_LOAD_INTERVAL_US)
        return last.is_high;
    g_autofree char *text = procfs_read(config->proc_root, "stat", 256, NULL);
    if (text && g_str_has_prefix(text, "cpu "))
        procfs_parse_numbers(text + strlen("cpu "), ticks, COLUMNS);
    *load = (CpuLoad){g_get_monotonic_time(), 0, ticks[NICE] + ticks[IDLE] + ticks[IO_WAIT]};
    for (int i = 0; i < COLUMNS; i++)
        load->all_ticks += ticks[i];

    double spare_ticks = MAX((double)load->spare_ticks - (double)last.spare_ticks, 0);
    double all_ticks = (double)load->all_ticks - (double)last.all_ticks;
    load->is_high =
        last.time_us > 0 && spare_ticks < all_ticks * (1 - config->cpu_load_percent / 100);
    return load->is_high;
}

gboolean cpus_are_all_taken(const char *proc_root)
{
    /* In "0.20 0.18 0.12 3/80 11206", three threads can run at this moment. */
    g_autofree char *text = procfs_read_text(proc_root, "loadavg");
    g_auto(GStrv) fields = g_strsplit(text ? text : "", " ", 4);

    return g_strv_length(fields) == 4 &&
           g_ascii_strtoll(fields[3], NULL, 10) > sysconf(_SC_NPROCESSORS_ONLN);
}

double cpus_used_s(void)
{
    struct timespec used = {0};

    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (double)used.tv_sec + (double)used.tv_nsec / 1e9;
}
