#include "machine/large-reads.h"

#include "libc.h"
#include "procfs.h"

/* A process that has read less than this in its life is not worth a look at its files. */
#define LEAST_READ_BYTES (2 << 20)
#define MAX_DESCRIPTORS 1024

/* A database or a virtual machine reads at offsets of its own, so its position stays at 0. */
static guint64 find_in_descriptor(const char *process, const char *fd, guint64 least_bytes)
{
    g_autofree char *link = g_build_filename(process, "fd", fd, NULL);
    g_autofree char *name = g_build_filename("fdinfo", fd, NULL);
    struct statx status;
    guint64 position = 0;

    /* This asks no server of a network filesystem, which might not answer. */
    if (statx(AT_FDCWD, link, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_SIZE, &status) < 0 ||
        !S_ISREG(status.stx_mode) || status.stx_size <= least_bytes)
        return 0;
    g_autofree char *info = procfs_read_text(process, name);
    if (!procfs_parse_field(info, "pos", &position) || position == 0)
        return 0;
    return status.stx_size - MIN(position, status.stx_size);
}

static guint64 find_in_process(const char *process, guint64 least_bytes)
{
    g_autofree char *counters = procfs_read_text(process, "io");
    g_autofree char *folder = g_build_filename(process, "fd", NULL);
    guint64 read_bytes = 0;
    guint64 most_bytes = 0;

    if (!procfs_parse_field(counters, "rchar", &read_bytes) || read_bytes < LEAST_READ_BYTES)
        return 0;
    g_autoptr(GDir) listing = g_dir_open(folder, 0, NULL);
    const char *fd = NULL;
    for (guint i = 0; listing && i < MAX_DESCRIPTORS && (fd = g_dir_read_name(listing)); i++) {
        guint64 bytes = find_in_descriptor(process, fd, least_bytes);
        most_bytes = MAX(most_bytes, bytes);
    }
    return most_bytes;
}

guint64 large_reads_find_remaining_bytes(const char *proc_root, guint64 least_bytes)
{
    g_autoptr(GDir) listing = g_dir_open(proc_root, 0, NULL);
    guint64 most_bytes = 0;

    for (const char *name; listing && (name = g_dir_read_name(listing));) {
        g_autofree char *process = g_build_filename(proc_root, name, NULL);
        guint64 bytes = g_ascii_isdigit(*name) ? find_in_process(process, least_bytes) : 0;
        most_bytes = MAX(most_bytes, bytes);
    }
    return most_bytes;
}
