#include "machine/device.h"

#include <stdlib.h>
#include <sys/sysmacros.h>

#include "machine/procfile.h"

/* The kernel's default read-ahead window, and the most it reads in one go. */
#define DEFAULT_WINDOW_BYTES ((guint64)128 << 10)
#define MAX_WINDOW_BYTES ((guint64)2 << 20)

static char *find_directory(const char *sys_root, dev_t number, const char *source)
{
    if (major(number) != 0)
        return g_strdup_printf("%s/dev/block/%u:%u", sys_root, major(number), minor(number));
    if (!source || !g_str_has_prefix(source, "/dev/"))
        return NULL;

    g_autofree char *node = realpath(source, NULL);
    g_autofree char *name = g_path_get_basename(node ? node : source);
    return g_strdup_printf("%s/class/block/%s", sys_root, name);
}

Device *device_new(const char *sys_root, dev_t number, const char *source)
{
    Device *device = g_new0(Device, 1);
    g_autofree char *directory = find_directory(sys_root, number, source);
    guint64 value = 0;
    guint64 request_kb = 0;

    device->window_bytes = DEFAULT_WINDOW_BYTES;
    if (!directory)
        return device;
    device->disk =
        g_strconcat(directory, procfile_number(directory, "partition", &value) ? "/.." : "", NULL);
    device->rotating = procfile_number(device->disk, "queue/rotational", &value) && value;
    /* The kernel allows the larger of these two. */
    if (procfile_number(device->disk, "queue/read_ahead_kb", &value) &&
        procfile_number(device->disk, "queue/max_sectors_kb", &request_kb))
        device->window_bytes = CLAMP(MAX(value, request_kb) / 64 * 64 << 10,
                                     DEFAULT_WINDOW_BYTES / 2, MAX_WINDOW_BYTES);
    return device;
}

void device_free(Device *device)
{
    g_free(device->disk);
    g_free(device);
}

gboolean device_read_stats(const Device *device, DeviceStats *stats)
{
    /* The columns of the kernel's Documentation/block/stat.rst. */
    enum {
        READS,
        READ_SECTORS = 2,
        WRITES = 4,
        IN_FLIGHT = 8,
        BUSY_MS,
        COLUMNS
    };
    g_autofree char *text = device->disk ? procfile_read(device->disk, "stat") : NULL;
    guint64 column[COLUMNS];

    if (procfile_numbers(text, column, COLUMNS) < COLUMNS)
        return FALSE;
    *stats = (DeviceStats){column[READ_SECTORS] * 512, column[READS] + column[WRITES],
                           column[IN_FLIGHT], column[BUSY_MS]};
    return TRUE;
}

gboolean device_is_suspended(const Device *device)
{
    g_autofree char *status =
        device->disk ? procfile_read(device->disk, "device/power/runtime_status") : NULL;

    /* Flash suspends between any two requests, and wakes at no cost. */
    return device->rotating && g_strcmp0(status, "suspended") == 0;
}
