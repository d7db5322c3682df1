/* The files in /proc and /sys that tell of memory, pressure, power and disks. All hold the input.
 */
#include <glib/gstdio.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "machine/load.h"
#include "machine/memory.h"

static const char *const files[] = {
    "meminfo",
    "vmstat",
    "diskstats",
    "pressure/memory",
    "pressure/io",
    "self/cgroup",
    "self/mountinfo",
    "fs/cgroup/memory.max",
    "fs/cgroup/memory.current",
    "fs/cgroup/memory.stat",
    "fs/cgroup/memory/memory.limit_in_bytes",
    "fs/cgroup/memory/memory.usage_in_bytes",
    "fs/cgroup/memory/memory.stat",
    "class/power_supply/BAT0/type",
    "dev/block/7:0/loop/backing_file",
    "dev/block/8:0/stat",
    "dev/block/8:0/diskseq",
    "dev/block/8:0/device/queue_depth",
    "dev/block/8:0/device/power/runtime_status",
    "dev/block/8:0/queue/scheduler",
    "dev/block/8:0/queue/rotational",
    "dev/block/8:0/queue/read_ahead_kb",
    "dev/block/8:0/queue/max_sectors_kb",
};

static char *root;
static int input_fd;

static void remove_root(void)
{
    for (guint i = 0; i < G_N_ELEMENTS(files); i++) {
        g_autofree char *path = g_build_filename(root, files[i], NULL);
        while (strlen(path) >= strlen(root) && g_remove(path) == 0)
            *strrchr(path, '/') = '\0';
    }
    g_free(root);
}

static void make_root(void)
{
    input_fd = memfd_create("input", MFD_CLOEXEC);
    root = g_dir_make_tmp("preload-fuzz-XXXXXX", NULL);
    g_assert_true(root && input_fd >= 0 && atexit(remove_root) == 0);

    g_autofree char *input = g_strdup_printf("/proc/self/fd/%d", input_fd);
    for (guint i = 0; i < G_N_ELEMENTS(files); i++) {
        g_autofree char *path = g_build_filename(root, files[i], NULL);
        g_autofree char *folder = g_path_get_dirname(path);
        g_assert_true(g_mkdir_with_parents(folder, 0700) == 0 && symlink(input, path) == 0);
    }
}

static void hold(const uint8_t *data, size_t size)
{
    g_assert_true(ftruncate(input_fd, 0) == 0 && pwrite(input_fd, data, size, 0) == (ssize_t)size);
}

static void check_volume(const Filesystems *filesystems, const Config *config, const Mount *mount)
{
    g_autoptr(Volume) volume = filesystems_volume(filesystems, config, mount);

    g_assert_true(volume->window_bytes > 0 && volume->window_bytes % (64 << 10) == 0);
    volume_sleeping_disk(volume, 1);
    for (guint i = 0; i < volume->disks->len; i++) {
        DiskSpeed speed = disk_speed(volume->disks->pdata[i]);
        DiskQueue queue = disk_read_queue(volume->disks->pdata[i]);
        g_assert_true(speed.seek_s > 0 && speed.seek_s < 1);
        g_assert_true(speed.bytes_per_s > 1e3 && speed.bytes_per_s < 1e12);
        g_assert_cmpuint(strlen(queue.scheduler), <, sizeof queue.scheduler);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!root)
        make_root();

    Config config = {
        .proc_root = root,
        .sys_root = root,
        .memfree_percent = 100,
        .memcached_percent = 30,
        .mem_pressure_percent = 5,
        .io_pressure_percent = 30,
    };
    Load load = {0};
    const Mount plain = {.device = makedev(8, 0), .point = "/", .type = "ext4", .options = ""};
    hold(data, size);
    Filesystems *filesystems = filesystems_new(root);
    /* Counters need two looks, and the first half of the input is the earlier one. */
    hold(data, size / 2);
    if (size % 2 == 0)
        check_volume(filesystems, &config, &plain);
    g_free(load_check(&load, &config, filesystems, 1));
    hold(data, size);
    g_free(load_check(&load, &config, filesystems, 2));

    BudgetInput input = {.machine = memory_read_machine(root),
                         .limit_bytes = G_MAXINT64,
                         .lasting_bytes = G_MAXINT64};
    input.cgroup = memory_read_cgroup(root, root, input.machine.total_bytes);
    g_assert_cmpuint(input.cgroup.available_bytes, <=, input.cgroup.total_bytes);
    g_assert_cmpuint(budget_compute(&config, &input).bytes, <=, input.machine.available_bytes);

    g_autoptr(GPtrArray) mounts = mounts_read(root, "self");
    check_volume(filesystems, &config, &plain);
    for (guint i = 0; i < mounts->len; i++)
        check_volume(filesystems, &config, mounts->pdata[i]);
    filesystems_free(filesystems);
    return 0;
}
