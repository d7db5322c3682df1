/* The block device under a filesystem, as /sys describes it. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef struct {
    char *disk; /* the whole disk's folder in /sys; NULL if there is no single device */
    gboolean rotating;
    guint64 window_bytes; /* the most that one read-ahead call will bring */
} Device;

typedef struct {
    guint64 read_bytes, completed, in_flight, busy_ms;
} DeviceStats;

/* `source` is the mount's, for filesystems such as Btrfs whose number is made up. */
Device *device_new(const char *sys_root, dev_t number, const char *source);
void device_free(Device *device);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Device, device_free)

/* For the whole disk, since partitions share its head. */
gboolean device_read_stats(const Device *device, DeviceStats *stats);

/* Whether the kernel has powered it down. */
gboolean device_is_suspended(const Device *device);
