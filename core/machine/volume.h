/* What lies under a mount, found from /sys and the mount table without touching any file on it.
 * One thread finds volumes. A Volume never changes, so any thread may hold one. */
#pragma once

#include "machine/disk.h"
#include "machine/unpacking.h"
#include "mounts.h"

typedef struct {
    dev_t device; /* the mount's */
    /* The Disk objects under every partition, loop device, device-mapper or md device, btrfs member
     * and overlay layer, each once, in order of name. Empty if none can be found, as for NFS. */
    GPtrArray *disks;
    guint64 window_bytes; /* the most that one read-ahead call will bring */
    /* The node, such as /dev/dm-0, in whose page cache the filesystem keeps its inodes and
     * directories. Its number is `device`, which whoever opens it must check. NULL if the
     * filesystem has a cache of its own for them, as XFS and btrfs have. */
    char *metadata_node;
    char *image_path; /* the file behind it, if it is mounted from a loop device; else NULL */
    gboolean has_loop_device; /* at any level */
    Unpacking *unpacking;     /* shared by the mount's volumes; NULL if nothing is compressed */
} Volume;

/* Remembers each disk that it has met, so that volumes share them. */
typedef struct VolumeFinder VolumeFinder;

VolumeFinder *volume_finder_new(const char *sys_root);
void volume_finder_free(VolumeFinder *finder);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(VolumeFinder, volume_finder_free)

/* What has been learned of the disks and mounts that it has met. Give that to the next run's finder
 * before it meets any, which takes the section. */
Section *volume_finder_save_speeds(const VolumeFinder *finder);
void volume_finder_load_speeds(VolumeFinder *finder, Section *saved);

/* Every disk that it has met, in an array that holds references. */
GPtrArray *volume_finder_disks(const VolumeFinder *finder);

/* `mounts` is the table in which backing files and layers are looked for. Never NULL. */
Volume *volume_find(VolumeFinder *finder, const GPtrArray *mounts, const Mount *mount);

Volume *volume_ref(Volume *volume);
void volume_unref(Volume *volume);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Volume, volume_unref)

/* What a cold read of its files costs, decompression included. For `only_measured`, see
 * speed_measured(). */
DiskSpeed volume_speed(const Volume *volume, gboolean only_measured);

/* The first of its disks that is asleep, or NULL. A read may go to any of them. */
Disk *volume_sleeping_disk(const Volume *volume, int idle_s);
