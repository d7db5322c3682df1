/* The files in /proc and /sys that tell of memory, pressure, power and disks. All hold the input.
 */
#include <glib/gstdio.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "machine/device.h"
#include "machine/load.h"
#include "machine/memory.h"

static const char *const files[] = {
    "meminfo",
    "vmstat",
    "diskstats",
    "pressure/memory",
    "pressure/io",
    "self/cgroup",
    "fs/cgroup/memory.max",
    "fs/cgroup/memory.current",
    "fs/cgroup/memory.stat",
    "fs/cgroup/memory/memory.limit_in_bytes",
    "fs/cgroup/memory/memory.usage_in_bytes",
    "fs/cgroup/memory/memory.stat",
    "class/power_supply/BAT0/type",
    "dev/block/8:0/stat",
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
    /* Counters need two looks, and the first half of the input is the earlier one. */
    hold(data, size / 2);
    g_free(load_check(&load, &config, 1));
    hold(data, size);
    g_free(load_check(&load, &config, 2));

    BudgetInput input = {.machine = memory_read_machine(root), .backoff = 1};
    input.cgroup = memory_read_cgroup(root, root, input.machine.total_bytes);
    g_assert_cmpuint(input.cgroup.available_bytes, <=, input.cgroup.total_bytes);
    g_assert_cmpuint(budget_compute(&config, &input).bytes, <=, input.machine.available_bytes);

    g_autoptr(Device) device = device_new(root, makedev(8, 0), NULL);
    device_read_stats(device, &(DeviceStats){0});
    g_assert_true(device->window_bytes > 0 && device->window_bytes % (64 << 10) == 0);
    return 0;
}
