#include "machine/volume.h"

#include <linux/major.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "procfs.h"

/* The kernel's default read-ahead window, and the most it reads in one go. */
#define DEFAULT_WINDOW_BYTES ((guint64)128 << 10)
#define MAX_WINDOW_BYTES ((guint64)2 << 20)
#define WINDOW_STEP_KIB 64
/* Real stacks have up to five or so levels. This ends one that leads back to itself. */
#define MAX_LEVELS 16

struct VolumeFinder {
    char *sys_root;
    GHashTable *disks;      /* folder in /sys -> Disk */
    GHashTable *unpackings; /* a hash of the mount point, which may be private -> Unpacking */
    Section *saved;         /* may be NULL */
};

typedef struct {
    VolumeFinder *finder;
    Volume *volume;
    const GPtrArray *mounts;
    GHashTable *followed; /* Mount -> whether it led to a disk */
    guint level;          /* how many block devices are above */
    gboolean is_compressed;
} Search;

static gboolean follow_path(Search *search, const char *path);

VolumeFinder *volume_finder_new(const char *sys_root)
{
    VolumeFinder *finder = g_new0(VolumeFinder, 1);

    finder->sys_root = g_strdup(sys_root);
    finder->disks =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)disk_unref);
    finder->unpackings = g_hash_table_new_full(NULL, NULL, NULL, g_atomic_rc_box_release);
    return finder;
}

void volume_finder_free(VolumeFinder *finder)
{
    g_hash_table_unref(finder->disks);
    g_hash_table_unref(finder->unpackings);
    g_clear_pointer(&finder->saved, section_free);
    g_free(finder->sys_root);
    g_free(finder);
}

GPtrArray *volume_finder_disks(const VolumeFinder *finder)
{
    GPtrArray *disks = g_ptr_array_new_with_free_func((GDestroyNotify)disk_unref);
    GHashTableIter iterator;
    gpointer disk = NULL;

    g_hash_table_iter_init(&iterator, finder->disks);
    while (g_hash_table_iter_next(&iterator, NULL, &disk))
        g_ptr_array_add(disks, disk_ref(disk));
    return disks;
}

/* ---- Speeds ---- */

Section *volume_finder_save_speeds(const VolumeFinder *finder)
{
    Section *section = section_new("");
    GHashTableIter iterator;
    gpointer key = NULL;
    gpointer value = NULL;

    g_hash_table_iter_init(&iterator, finder->disks);
    while (g_hash_table_iter_next(&iterator, NULL, &value))
        disk_save(value, section);
    g_hash_table_iter_init(&iterator, finder->unpackings);
    while (g_hash_table_iter_next(&iterator, &key, &value)) {
        const Unpacking *unpacking = value;
        const struct preload_value values[] = {
            VALUE_NUMBER(GPOINTER_TO_UINT(key)), VALUE_NUMBER(unpacking->bytes[0]),
            VALUE_NUMBER(unpacking_s_per_byte(unpacking) * unpacking->bytes[0])};
        section_add(section, "unpacking", values, G_N_ELEMENTS(values));
    }
    return section;
}

void volume_finder_load_speeds(VolumeFinder *finder, Section *saved)
{
    finder->saved = saved;
}

typedef struct {
    guint hash;
    Unpacking *unpacking;
} UnpackingSearch;

static gboolean restore_unpacking(void *data, const char *tag, const struct preload_value *values,
                                  size_t count)
{
    const UnpackingSearch *search = data;

    if (g_str_equal(tag, "unpacking") && record_has_shape(values, count, 0, 3) &&
        values[0].number == search->hash)
        unpacking_add_batch(search->unpacking, FALSE, values[1].number, values[2].number);
    return TRUE;
}

static Unpacking *find_unpacking(VolumeFinder *finder, const char *point)
{
    guint hash = g_str_hash(point);
    Unpacking *unpacking = g_hash_table_lookup(finder->unpackings, GUINT_TO_POINTER(hash));

    if (unpacking)
        return unpacking;
    unpacking = g_atomic_rc_box_new0(Unpacking);
    g_hash_table_insert(finder->unpackings, GUINT_TO_POINTER(hash), unpacking);
    if (finder->saved)
        section_foreach(finder->saved, restore_unpacking, &(UnpackingSearch){hash, unpacking});
    return unpacking;
}

DiskSpeed volume_speed(const Volume *volume, gboolean only_measured)
{
    DiskSpeed speed =
        only_measured ? disks_measured_speed(volume->disks) : disks_slowest_speed(volume->disks);

    if (volume->unpacking)
        speed.bytes_per_s = 1 / (1 / speed.bytes_per_s + unpacking_s_per_byte(volume->unpacking));
    return speed;
}

/* ---- Block devices ---- */

static void add_disk(Search *search, const char *directory)
{
    Disk *disk = g_hash_table_lookup(search->finder->disks, directory);

    if (!disk || disk_was_replaced(disk)) {
        disk = disk_new(directory, search->finder->saved);
        g_hash_table_insert(search->finder->disks, g_strdup(directory), disk);
    }
    if (!g_ptr_array_find(search->volume->disks, disk, NULL))
        g_ptr_array_add(search->volume->disks, disk_ref(disk));
}

/* The one true folder of the device that `link` leads to, or of the device that it is a partition
 * of. NULL if there is none. */
static char *find_whole_device(const char *link)
{
    g_autofree char *directory = realpath(link, NULL);
    guint64 partition = 0;

    if (directory && procfs_read_number(directory, "partition", &partition))
        return g_path_get_dirname(directory);
    return g_steal_pointer(&directory);
}

static char *link_of_number(const Search *search, dev_t device)
{
    return g_strdup_printf("%s/dev/block/%u:%u", search->finder->sys_root, major(device),
                           minor(device));
}

static char *link_of_node(const Search *search, const char *node)
{
    /* Anybody can put a link to anywhere in /dev/shm. */
    if (!g_str_has_prefix(node, "/dev/") || g_str_has_prefix(node, "/dev/shm/"))
        return NULL;

    g_autofree char *target = realpath(node, NULL);
    g_autofree char *name = g_path_get_basename(target ? target : node);
    g_autofree char *link =
        g_build_filename(search->finder->sys_root, "class", "block", name, NULL);
    struct stat status;

    /* Without udev, a name in /dev/mapper is a node of its own, and no link to dm-0. */
    if (access(link, F_OK) < 0 && stat(node, &status) == 0 && S_ISBLK(status.st_mode))
        return link_of_number(search, status.st_rdev);
    return g_steal_pointer(&link);
}

/* A stack is followed by recursion, which MAX_LEVELS and follow_below() bound. */
/* NOLINTBEGIN(misc-no-recursion) */

static gboolean follow_device(Search *search, const char *link);

/* Follows each device that a folder has a link to, and says whether there was any. */
static gboolean follow_members(Search *search, const char *directory, const char *name)
{
    g_autofree char *folder = g_build_filename(directory, name, NULL);
    g_autoptr(GDir) members = g_dir_open(folder, 0, NULL);
    gboolean found = FALSE;

    for (const char *member; members && (member = g_dir_read_name(members));) {
        g_autofree char *link = g_build_filename(folder, member, NULL);
        found |= follow_device(search, link);
    }
    return found;
}

static gboolean follow_backing_file(Search *search, const char *directory)
{
    g_autofree char *path = procfs_read_text(directory, "loop/backing_file");

    if (!path)
        return FALSE;
    g_autofree char *link = link_of_node(search, path);
    search->volume->has_loop_device = TRUE;
    if (!link && search->level == 1 && major(search->volume->device) == LOOP_MAJOR)
        search->volume->image_path = g_strdup(path);
    return link ? follow_device(search, link) : follow_path(search, path);
}

static gboolean follow_device(Search *search, const char *link)
{
    g_autofree char *directory = find_whole_device(link);

    if (!directory || search->level >= MAX_LEVELS)
        return FALSE;
    search->level++;
    if (!follow_members(search, directory, "slaves") && !follow_backing_file(search, directory))
        add_disk(search, directory);
    search->level--;
    return TRUE;
}

/* ---- Filesystems ---- */

/* The window is that of the device on top, whatever is under it. */
static void narrow_window(Volume *volume, const char *link)
{
    g_autofree char *directory = find_whole_device(link);
    guint64 ahead_kib = 0;
    guint64 request_kib = 0;

    if (!directory || !procfs_read_number(directory, "queue/read_ahead_kb", &ahead_kib) ||
        !procfs_read_number(directory, "queue/max_sectors_kb", &request_kib))
        return;
    /* The kernel allows the larger of the two. */
    guint64 kib = CLAMP(MAX(ahead_kib, request_kib), WINDOW_STEP_KIB, MAX_WINDOW_BYTES >> 10);
    guint64 bytes = kib / WINDOW_STEP_KIB * WINDOW_STEP_KIB << 10;
    if (volume->window_bytes == 0 || bytes < volume->window_bytes)
        volume->window_bytes = bytes;
}

/* The mount table names one member, and /sys/fs/btrfs/UUID/devices has them all. */
static gboolean follow_btrfs(Search *search, const char *link)
{
    g_autofree char *folder = g_build_filename(search->finder->sys_root, "fs", "btrfs", NULL);
    g_autofree char *name = g_path_get_basename(link);
    g_autoptr(GDir) filesystems = g_dir_open(folder, 0, NULL);

    for (const char *uuid; filesystems && (uuid = g_dir_read_name(filesystems));) {
        g_autofree char *directory = g_build_filename(folder, uuid, NULL);
        g_autofree char *member = g_build_filename(directory, "devices", name, NULL);
        if (access(member, F_OK) == 0)
            return follow_members(search, directory, "devices");
    }
    return FALSE;
}

static char *link_of_mount(const Search *search, const Mount *mount)
{
    if (major(mount->device) != 0)
        return link_of_number(search, mount->device);
    /* Its number is made up. Whoever mounts FUSE or an overlay can make up the source too. */
    if (g_str_equal(mount->type, "btrfs"))
        return link_of_node(search, mount->source);
    return NULL;
}

static gboolean follow_mount(Search *search, const Mount *mount)
{
    static const char *const compressing[] = {"cramfs", "erofs", "squashfs", NULL};
    g_autofree char *link = link_of_mount(search, mount);

    /* btrfs, bcachefs and F2FS each have an option that begins with this word. */
    if (g_strv_contains(compressing, mount->type) || strstr(mount->options, ",compress"))
        search->is_compressed = TRUE;
    if (link) {
        if (search->level == 0)
            narrow_window(search->volume, link);
        if (g_str_equal(mount->type, "btrfs") && follow_btrfs(search, link))
            return TRUE;
        return follow_device(search, link);
    }

    g_autoptr(GPtrArray) layers = mount_layers(mount);
    gboolean found = FALSE;
    for (guint i = 0; i < layers->len; i++)
        found |= follow_path(search, layers->pdata[i]);
    return found;
}

/* A filesystem cannot lie on itself, though it may be mounted over its own image or layer. So the
 * mounts of those that led here are left out while the ones below are looked for. */
static gboolean follow_below(Search *search, const Mount *mount)
{
    const GPtrArray *above = search->mounts;
    g_autoptr(GPtrArray) below = g_ptr_array_sized_new(above->len);

    for (guint i = 0; i < above->len; i++) {
        if (((const Mount *)above->pdata[i])->device != mount->device)
            g_ptr_array_add(below, above->pdata[i]);
    }
    search->mounts = below;
    gboolean found = follow_mount(search, mount);
    search->mounts = above;
    return found;
}

static gboolean follow_path(Search *search, const char *path)
{
    const Mount *mount = path[0] == '/' ? mounts_find(search->mounts, path) : NULL;
    gpointer found = NULL;

    if (!mount)
        return FALSE;
    /* An overlay may have hundreds of layers on one filesystem. */
    if (!g_hash_table_lookup_extended(search->followed, mount, NULL, &found)) {
        found = GINT_TO_POINTER(follow_below(search, mount));
        g_hash_table_insert(search->followed, (gpointer)mount, found);
    }
    return GPOINTER_TO_INT(found);
}

/* NOLINTEND(misc-no-recursion) */

static char *find_metadata_node(const Search *search, const Mount *mount)
{
    static const char *const in_device_cache[] = {"ext2", "ext3", "ext4", "exfat", "vfat", NULL};

    if (!g_strv_contains(in_device_cache, mount->type))
        return NULL;
    /* The mount's source may be a name that leads nowhere, such as /dev/root. */
    g_autofree char *link = link_of_mount(search, mount);
    g_autofree char *directory = link ? realpath(link, NULL) : NULL;
    if (!directory)
        return NULL;
    /* /sys writes a slash in a device's name as an exclamation mark. */
    return g_strdelimit(g_strconcat("/dev", strrchr(directory, '/'), NULL), "!", '/');
}

static int compare_names(gconstpointer first, gconstpointer second)
{
    return strcmp(disk_name(*(Disk *const *)first), disk_name(*(Disk *const *)second));
}

Volume *volume_find(VolumeFinder *finder, const GPtrArray *mounts, const Mount *mount)
{
    Volume *volume = g_atomic_rc_box_new0(Volume);
    g_autoptr(GHashTable) followed = g_hash_table_new(NULL, NULL);
    Search search = {finder, volume, mounts, followed};

    volume->device = mount->device;
    volume->disks = g_ptr_array_new_with_free_func((GDestroyNotify)disk_unref);
    volume->metadata_node = find_metadata_node(&search, mount);
    follow_below(&search, mount);
    g_ptr_array_sort(volume->disks, compare_names);
    if (search.is_compressed)
        volume->unpacking = g_atomic_rc_box_acquire(find_unpacking(finder, mount->point));
    if (volume->window_bytes == 0)
        volume->window_bytes = DEFAULT_WINDOW_BYTES;
    return volume;
}

Volume *volume_ref(Volume *volume)
{
    return g_atomic_rc_box_acquire(volume);
}

static void volume_clear(gpointer data)
{
    Volume *volume = data;

    g_ptr_array_unref(volume->disks);
    g_free(volume->metadata_node);
    g_free(volume->image_path);
    g_clear_pointer(&volume->unpacking, g_atomic_rc_box_release);
}

void volume_unref(Volume *volume)
{
    g_atomic_rc_box_release_full(volume, volume_clear);
}

Disk *volume_sleeping_disk(const Volume *volume, int idle_s)
{
    for (guint i = 0; i < volume->disks->len; i++) {
        if (disk_is_asleep(volume->disks->pdata[i], idle_s))
            return volume->disks->pdata[i];
    }
    return NULL;
}
