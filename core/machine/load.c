#include "machine/load.h"

#include <string.h>

#include "procfs.h"
#include "util/log.h"

/* Without PSI: swapping more than 1 MiB a second, or a disk that is hardly ever idle. */
#define SWAP_PAGES_PER_S 256
#define BUSY_DISK_PERCENT 80
/* A threshold of this much turns the check off. */
#define NEVER_PERCENT 100
/* Over longer than this, pressure that has only just begun would be averaged away. */
#define STALE_LOOK_S 10

/* Returns how far a counter has moved, and remembers where it is. */
static guint64 advance(const Load *load, guint64 *counter, guint64 value)
{
    guint64 step = load->looked && value > *counter ? value - *counter : 0;

    *counter = value;
    return step;
}

/* The "some" line of a file in /proc/pressure. */
static gboolean parse_pressure(const char *text, double *recent_percent, guint64 *stall_us)
{
    static const char lead[] = "some avg10=";
    const char *total = text ? strstr(text, "total=") : NULL;

    if (!total || !g_str_has_prefix(text, lead))
        return FALSE;
    *recent_percent = g_ascii_strtod(text + strlen(lead), NULL);
    return procfs_parse_numbers(total + strlen("total="), stall_us, 1) == 1;
}

/* The lesser of the kernel's ten-second average and the share since the last look, so that a brief
 * spike does not stop speculation and it resumes as soon as the pressure ends. -1 without PSI. */
static double read_pressure(const Load *load, const char *proc_root, const char *name,
                            guint64 *counter, double elapsed_s)
{
    g_autofree char *text = procfs_read_text(proc_root, name);
    double percent = 0;
    guint64 stall_us = 0;

    if (!parse_pressure(text, &percent, &stall_us))
        return -1;
    double since_percent = (double)advance(load, counter, stall_us) / 1e4 / elapsed_s;
    return load->looked && elapsed_s < STALE_LOOK_S ? MIN(percent, since_percent) : percent;
}

/* Remembers a disk's busy time, and returns how far it has risen since the last look. */
static guint64 note_busy_ms(DiskTimes *now, const DiskTimes *last, const char *name,
                            guint64 busy_ms)
{
    guint name_hash = g_str_hash(name);

    if (now->count < G_N_ELEMENTS(now->disks))
        now->disks[now->count++] = (DiskTime){name_hash, busy_ms};
    for (guint i = 0; i < last->count; i++) {
        if (last->disks[i].name_hash == name_hash)
            return busy_ms - MIN(last->disks[i].busy_ms, busy_ms);
    }
    return 0;
}

/* Of the disks that we fetch from. While one of them is free, fetching goes on, and yields to each
 * of the others by itself. FALSE if none has counters. */
static gboolean read_least_busy(DiskTimes *now, const DiskTimes *last,
                                const Filesystems *filesystems, guint64 *least_ms)
{
    g_autoptr(GPtrArray) disks = filesystems_disks(filesystems);
    gboolean found = FALSE;

    for (guint i = 0; i < disks->len; i++) {
        DiskCounters counters;
        if (!disk_read_counters(disks->pdata[i], &counters))
            continue;
        guint64 busy_ms = note_busy_ms(now, last, disk_name(disks->pdata[i]), counters.busy_ms);
        if (!found || busy_ms < *least_ms)
            *least_ms = busy_ms;
        found = TRUE;
    }
    return found;
}

/* Of all the machine's disks. FALSE if it does not list them. */
static gboolean read_most_busy(DiskTimes *now, const DiskTimes *last, const char *proc_root,
                               guint64 *most_ms)
{
    /* The columns after the major, minor and name. */
    enum {
        BUSY_MS = 9,
        COLUMNS
    };
    g_autofree char *text = procfs_read_text(proc_root, "diskstats");

    if (!text)
        return FALSE;
    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);
    *most_ms = 0;
    for (char **line = lines; *line; line++) {
        const char *start = *line + strspn(*line, " 0123456789");
        g_autofree char *name = g_strndup(start, strcspn(start, " "));
        guint64 column[COLUMNS];
        if (procfs_parse_numbers(start + strlen(name), column, COLUMNS) < COLUMNS ||
            column[BUSY_MS] == 0)
            continue;
        guint64 busy_ms = note_busy_ms(now, last, name, column[BUSY_MS]);
        *most_ms = MAX(*most_ms, busy_ms);
    }
    return TRUE;
}

/* For how much of the time since the last look the disks were at work, or -1 if nothing tells. */
static double read_busy_percent(Load *load, const char *proc_root, const Filesystems *filesystems,
                                double elapsed_s)
{
    const DiskTimes last = load->disk_times;
    guint64 busy_ms = 0;

    load->disk_times.count = 0;
    if (!read_least_busy(&load->disk_times, &last, filesystems, &busy_ms) &&
        !read_most_busy(&load->disk_times, &last, proc_root, &busy_ms))
        return -1;
    return (double)busy_ms / 10 / elapsed_s;
}

static guint64 count_swapped_pages(const char *vmstat)
{
    static const char *const keys[] = {"pswpin", "pswpout", "zswpin", "zswpout"};
    guint64 sum = 0;

    for (guint i = 0; i < G_N_ELEMENTS(keys); i++) {
        guint64 pages = 0;
        procfs_parse_field(vmstat, keys[i], &pages);
        sum += pages;
    }
    return sum;
}

static gboolean supply_says(const char *directory, const char *name, const char *expected)
{
    g_autofree char *text = procfs_read_text(directory, name);

    return g_strcmp0(text, expected) == 0;
}

static gboolean is_on_battery(const char *sys_root)
{
    g_autofree char *class = g_build_filename(sys_root, "class", "power_supply", NULL);
    g_autoptr(GDir) supplies = g_dir_open(class, 0, NULL);
    g_autoptr(GPtrArray) batteries = g_ptr_array_new_with_free_func(g_free);

    for (const char *name; supplies && (name = g_dir_read_name(supplies));) {
        g_autofree char *supply = g_build_filename(class, name, NULL);
        /* A mouse's battery has the scope "Device". */
        if (supply_says(supply, "scope", "Device"))
            continue;
        if (supply_says(supply, "type", "Battery"))
            g_ptr_array_add(batteries, g_steal_pointer(&supply));
        else if (supply_says(supply, "online", "1"))
            return FALSE;
    }
    /* Asked last, since it can mean a slow call into the firmware. */
    for (guint i = 0; i < batteries->len; i++) {
        if (supply_says(batteries->pdata[i], "status", "Discharging"))
            return TRUE;
    }
    return FALSE;
}

static gboolean exceeds(double value, double limit, double threshold_percent)
{
    return threshold_percent < NEVER_PERCENT && value > limit;
}

char *load_check(Load *load, const Config *config, const Filesystems *filesystems, double now_s)
{
    const char *proc = config->proc_root;
    double elapsed_s = MAX(now_s - load->time_s, 0.01);
    double memory = read_pressure(load, proc, "pressure/memory", &load->memory_stall_us, elapsed_s);
    double io = read_pressure(load, proc, "pressure/io", &load->io_stall_us, elapsed_s);
    double busy = read_busy_percent(load, proc, filesystems, elapsed_s);
    g_autofree char *vmstat = procfs_read_text(proc, "vmstat");
    double swapping = (double)advance(load, &load->swapped_pages, count_swapped_pages(vmstat));

    if (!load->looked && memory < 0)
        log_notice("pressure stall information is unavailable: using vmstat and diskstats");
    load->time_s = now_s;
    load->looked = TRUE;
    load->has_psi = memory >= 0;

    if (exceeds(memory, config->mem_pressure_percent, config->mem_pressure_percent))
        return g_strdup_printf("memory pressure: tasks stalled %.0f%% of the time", memory);
    if (memory < 0 && exceeds(swapping / elapsed_s, SWAP_PAGES_PER_S, config->mem_pressure_percent))
        return g_strdup("memory pressure: the machine is swapping");
    /* The kernel also counts waits that involve no disk, such as io_uring's for any event. No task
     * can have waited for a disk for longer than that disk was busy. */
    if (busy >= 0)
        io = MIN(io, busy);
    if (exceeds(io, config->io_pressure_percent, config->io_pressure_percent))
        return g_strdup_printf("I/O pressure: tasks stalled %.0f%% of the time", io);
    if (io < 0 && exceeds(busy, BUSY_DISK_PERCENT, config->io_pressure_percent))
        return g_strdup("I/O pressure: a disk is saturated");
    if (!config->on_battery && is_on_battery(config->sys_root))
        return g_strdup("on battery");
    return NULL;
}
