#include "machine/load.h"

#include <string.h>

#include "machine/procfile.h"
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
    return procfile_numbers(total + strlen("total="), stall_us, 1) == 1;
}

/* The lesser of the kernel's ten-second average and the share since the last look, so that a brief
 * spike does not stop speculation and it resumes as soon as the pressure ends. -1 without PSI. */
static double read_pressure(const Load *load, const char *proc_root, const char *name,
                            guint64 *counter, double elapsed_s)
{
    g_autofree char *text = procfile_read(proc_root, name);
    double percent = 0;
    guint64 stall_us = 0;

    if (!parse_pressure(text, &percent, &stall_us))
        return -1;
    double since_percent = (double)advance(load, counter, stall_us) / 1e4 / elapsed_s;
    return load->looked && elapsed_s < STALE_LOOK_S ? MIN(percent, since_percent) : percent;
}

/* Lines come and go with devices, so a disk is known by its numbers. */
static guint64 busy_since(const Load *last, const DiskTime *disk)
{
    for (const DiskTime *old = last->disks; old < last->disks + last->disk_count; old++) {
        if (old->major == disk->major && old->minor == disk->minor)
            return disk->busy_ms - MIN(old->busy_ms, disk->busy_ms);
    }
    return 0;
}

static double read_busiest_disk(Load *load, const char *proc_root, double elapsed_s)
{
    /* The columns after the major, minor and name. */
    enum {
        BUSY_MS = 9,
        COLUMNS
    };
    g_autofree char *text = procfile_read(proc_root, "diskstats");
    g_auto(GStrv) lines = g_strsplit(text ? text : "", "\n", -1);
    const Load last = *load;
    guint64 most_ms = 0;

    load->disk_count = 0;
    for (char **line = lines; *line && load->disk_count < G_N_ELEMENTS(load->disks); line++) {
        const char *name = *line + strspn(*line, " 0123456789");
        guint64 number[2];
        guint64 column[COLUMNS];
        if (procfile_numbers(*line, number, 2) < 2 ||
            procfile_numbers(name + strcspn(name, " "), column, COLUMNS) < COLUMNS ||
            column[BUSY_MS] == 0)
            continue;
        DiskTime disk = {number[0], number[1], column[BUSY_MS]};
        guint64 busy_ms = busy_since(&last, &disk);
        most_ms = MAX(most_ms, busy_ms);
        load->disks[load->disk_count++] = disk;
    }
    return (double)most_ms / 10 / elapsed_s;
}

static guint64 sum_fields(const char *text, const char *first, const char *second)
{
    guint64 a = 0;
    guint64 b = 0;

    procfile_field(text, first, &a);
    procfile_field(text, second, &b);
    return a + b;
}

static gboolean supply_says(const char *directory, const char *name, const char *expected)
{
    g_autofree char *text = procfile_read(directory, name);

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

char *load_check(Load *load, const Config *config, double now_s)
{
    const char *proc = config->proc_root;
    double elapsed_s = MAX(now_s - load->time_s, 0.01);
    double memory = read_pressure(load, proc, "pressure/memory", &load->memory_stall_us, elapsed_s);
    double io = read_pressure(load, proc, "pressure/io", &load->io_stall_us, elapsed_s);
    double busy = io < 0 ? read_busiest_disk(load, proc, elapsed_s) : 0;
    g_autofree char *vmstat = procfile_read(proc, "vmstat");
    double swapping =
        (double)advance(load, &load->swapped_pages, sum_fields(vmstat, "pswpin", "pswpout"));

    if (!load->looked && memory < 0)
        log_notice("pressure stall information is unavailable: using vmstat and diskstats");
    load->reclaims = sum_fields(vmstat, "slabs_scanned", "drop_slab");
    load->time_s = now_s;
    load->looked = TRUE;
    load->has_psi = memory >= 0;

    if (exceeds(memory, config->mem_pressure_percent, config->mem_pressure_percent))
        return g_strdup_printf("memory pressure: tasks stalled %.0f%% of the time", memory);
    if (memory < 0 && exceeds(swapping / elapsed_s, SWAP_PAGES_PER_S, config->mem_pressure_percent))
        return g_strdup("memory pressure: the machine is swapping");
    if (exceeds(io, config->io_pressure_percent, config->io_pressure_percent))
        return g_strdup_printf("I/O pressure: tasks stalled %.0f%% of the time", io);
    if (exceeds(busy, BUSY_DISK_PERCENT, config->io_pressure_percent))
        return g_strdup("I/O pressure: a disk is saturated");
    if (!config->on_battery && is_on_battery(config->sys_root))
        return g_strdup("on battery");
    return NULL;
}
