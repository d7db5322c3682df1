#include "machine/memory.h"

#include <string.h>

#include "procfs.h"

typedef struct {
    const char *mount; /* under /sys */
    const char *limits[2];
    const char *usage;
    const char *active, *inactive; /* these and the rest are in memory.stat */
    const char *refaults[3], *activations[2];
} CgroupLayout;

static const CgroupLayout v1 = {"fs/cgroup/memory",
                                {"memory.limit_in_bytes"},
                                "memory.usage_in_bytes",
                                "total_active_file",
                                "total_inactive_file",
                                {"total_workingset_refault_file", "total_workingset_refault_anon"},
                                {"total_workingset_activate_file"}};
static const CgroupLayout v2 = {
    "fs/cgroup",
    {"memory.max", "memory.high"},
    "memory.current",
    "active_file",
    "inactive_file",
    {"workingset_refault_file", "workingset_refault_anon", "workingset_refault"},
    {"workingset_activate_file", "workingset_activate"}};

static gboolean read_kib(const char *text, const char *key, guint64 *bytes)
{
    if (!procfs_parse_field(text, key, bytes))
        return FALSE;
    *bytes = MIN(*bytes, G_MAXUINT64 >> 20) * 1024;
    return TRUE;
}

static gboolean parse_meminfo(const char *text, Memory *memory)
{
    if (!read_kib(text, "MemTotal", &memory->total_bytes) ||
        !read_kib(text, "MemFree", &memory->free_bytes) ||
        !read_kib(text, "Cached", &memory->cached_bytes))
        return FALSE;
    if (!read_kib(text, "MemAvailable", &memory->available_bytes))
        memory->available_bytes = memory->free_bytes + memory->cached_bytes;
    memory->hides_inactive = !read_kib(text, "Inactive(file)", &memory->inactive_bytes);
    return TRUE;
}

Memory memory_read_machine(const char *proc_root)
{
    g_autofree char *text = procfs_read_text(proc_root, "meminfo");
    Memory memory = {0};

    return parse_meminfo(text, &memory) ? memory : (Memory){0};
}

static guint64 field_or_zero(const char *text, const char *key)
{
    guint64 value = 0;

    return key && procfs_parse_field(text, key, &value) ? MIN(value, G_MAXUINT64 >> 4) : 0;
}

/* pgscan_direct will not do: newer kernels, such as 7.3, count a cgroup's reclaim in it. None
 * counts that as an allocation's stall, and kswapd works only for the machine. */
static guint64 count_machine_reclaim(const char *vmstat)
{
    static const char *const keys[] = {"pgscan_kswapd",    "allocstall_dma",
                                       "allocstall_dma32", "allocstall_normal",
                                       "allocstall_high",  "allocstall_movable"};
    guint64 count = 0;

    for (guint i = 0; i < G_N_ELEMENTS(keys); i++)
        count += field_or_zero(vmstat, keys[i]);
    return count;
}

/* Linux 5.8 and 5.9 split these counters into those of files and of anonymous memory. */
ReclaimCounters memory_read_counters(const char *proc_root)
{
    g_autofree char *text = procfs_read_text(proc_root, "vmstat");
    ReclaimCounters counters = {
        .machine_reclaim = count_machine_reclaim(text),
        .swapped_in = field_or_zero(text, "pswpin") + field_or_zero(text, "zswpin"),
        .names_scanned = field_or_zero(text, "slabs_scanned") + field_or_zero(text, "drop_slab"),
    };

    if (!procfs_parse_field(text, "pgscan_file", &counters.scanned))
        counters.scanned =
            field_or_zero(text, "pgscan_kswapd") + field_or_zero(text, "pgscan_direct");
    if (!procfs_parse_field(text, "pgsteal_file", &counters.evicted))
        counters.evicted =
            field_or_zero(text, "pgsteal_kswapd") + field_or_zero(text, "pgsteal_direct");
    if (!procfs_parse_field(text, "workingset_refault_file", &counters.refaulted))
        counters.refaulted = field_or_zero(text, "workingset_refault");
    if (!procfs_parse_field(text, "workingset_activate_file", &counters.activated))
        counters.activated = field_or_zero(text, "workingset_activate");
    return counters;
}

static Memory read_group(const CgroupLayout *layout, const char *directory, guint64 machine_bytes)
{
    Memory memory = {.total_bytes = machine_bytes};
    guint64 value = 0;

    for (guint i = 0; i < G_N_ELEMENTS(layout->limits) && layout->limits[i]; i++) {
        if (procfs_read_number(directory, layout->limits[i], &value))
            memory.total_bytes = MIN(memory.total_bytes, value);
    }
    if (memory.total_bytes >= machine_bytes ||
        !procfs_read_number(directory, layout->usage, &value))
        return (Memory){0};
    memory.free_bytes = memory.total_bytes - MIN(value, memory.total_bytes);

    g_autofree char *stats = procfs_read_text(directory, "memory.stat");
    for (guint i = 0; i < G_N_ELEMENTS(layout->refaults); i++)
        memory.refaulted_pages += field_or_zero(stats, layout->refaults[i]);
    for (guint i = 0; i < G_N_ELEMENTS(layout->activations); i++)
        memory.activated_pages += field_or_zero(stats, layout->activations[i]);
    memory.inactive_bytes = field_or_zero(stats, layout->inactive);
    memory.cached_bytes = memory.inactive_bytes + field_or_zero(stats, layout->active);
    memory.cached_bytes = MIN(memory.cached_bytes, memory.total_bytes - memory.free_bytes);
    memory.available_bytes = memory.free_bytes + memory.cached_bytes;
    return memory;
}

/* Lines are ID:CONTROLLERS:PATH. A v1 memory controller means that v2 has none. */
static char *find_group(const char *text, const CgroupLayout **layout)
{
    g_auto(GStrv) lines = g_strsplit(text ? text : "", "\n", -1);
    char *path = NULL;

    for (char **line = lines; *line && *layout != &v1; line++) {
        g_auto(GStrv) fields = g_strsplit(*line, ":", 3);
        if (g_strv_length(fields) < 3 || (*fields[1] && !strstr(fields[1], "memory")))
            continue;
        *layout = *fields[1] ? &v1 : &v2;
        g_free(path);
        path = g_strdup(fields[2]);
    }
    return path;
}

static Memory read_tightest(const char *proc_root, const char *sys_root, guint64 machine_bytes,
                            char **folder)
{
    g_autofree char *text = procfs_read_text(proc_root, "self/cgroup");
    const CgroupLayout *layout = NULL;
    g_autofree char *path = find_group(text, &layout);
    Memory tightest = {0};

    for (char *end = path ? path + strlen(path) : NULL; end; end = strrchr(path, '/')) {
        *end = '\0';
        g_autofree char *directory = g_strconcat(sys_root, "/", layout->mount, path, NULL);
        Memory memory = read_group(layout, directory, machine_bytes);
        if (memory.total_bytes &&
            (!tightest.total_bytes || memory.available_bytes < tightest.available_bytes)) {
            tightest = memory;
            g_free(*folder);
            *folder = g_steal_pointer(&directory);
        }
    }
    return tightest;
}

Memory memory_read_cgroup(const char *proc_root, const char *sys_root, guint64 machine_bytes)
{
    g_autofree char *folder = NULL;

    return read_tightest(proc_root, sys_root, machine_bytes, &folder);
}

char *memory_find_cgroup(const char *proc_root, const char *sys_root, guint64 machine_bytes)
{
    char *folder = NULL;

    read_tightest(proc_root, sys_root, machine_bytes, &folder);
    return folder;
}
