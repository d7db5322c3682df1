#include "machine/cpus.h"

#include <time.h>
#include <unistd.h>

#include "procfs.h"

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
