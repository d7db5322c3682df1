#include "usage.h"

#include <sys/stat.h>

/* Room for the 65,530 mappings that the kernel allows by default. */
#define MAX_MAPS_BYTES (16 << 20)
/* Descriptors are given out from 0 up, so those of the start come first. */
#define MAX_DESCRIPTORS 256

void usage_report(const struct preload_host *host, pid_t pid, enum preload_use use,
                  const char *path, guint64 offset, guint64 length)
{
    struct preload_report report = {
        .struct_size = sizeof report,
        .type = PRELOAD_REPORT_USE,
        .use = use,
        .pid = pid,
        .path = path,
        .offset = offset,
        .length = length,
    };

    host->report(host, &report);
}

static gboolean is_same_file(const ProcMapping *a, const ProcMapping *b)
{
    return a->inode == b->inode && g_str_equal(a->path, b->path);
}

void usage_visit_mappings(const struct preload_host *host, View *view, MappingVisit visit,
                          void *data)
{
    g_autofree char *text = procfs_read(view_directory(view), "maps", MAX_MAPS_BYTES, NULL);
    if (!text)
        return;

    g_autoptr(GArray) array = procfs_parse_maps(text);
    const ProcMapping *mappings = (const ProcMapping *)(void *)array->data;
    guint program_count = 0;
    while (program_count < array->len && is_same_file(&mappings[program_count], &mappings[0]))
        program_count++;

    /* The program lies lowest. The kernel places all later mappings from the top down. */
    const ProcMapping *located = NULL;
    g_autofree char *path = NULL;
    guint64 size_bytes = 0;
    for (guint i = 0; i < array->len; i++) {
        const ProcMapping *mapping =
            &mappings[i < program_count ? i : array->len - 1 - (i - program_count)];
        if (!located || !is_same_file(mapping, located)) {
            located = mapping;
            g_free(path);
            path = view_locate_mapping(view, mapping, &size_bytes);
            if (path && !host->accepts_file(host, path))
                g_clear_pointer(&path, g_free);
        }
        if (path && mapping->accessible && mapping->offset < size_bytes)
            visit(data, mapping, path, size_bytes);
    }
}

void usage_report_open_files(const struct preload_host *host, View *view, pid_t pid)
{
    g_autofree char *directory = g_strconcat(view_directory(view), "/fd", NULL);
    g_autoptr(GDir) listing = g_dir_open(directory, 0, NULL);
    const char *number = NULL;

    for (guint i = 0; listing && i < MAX_DESCRIPTORS && (number = g_dir_read_name(listing)); i++) {
        g_autofree char *link = g_strconcat(directory, "/", number, NULL);
        g_autofree char *name = g_strconcat("fd/", number, NULL);
        struct stat status;
        FileFacts facts;

        /* The link's own mode tells how the file was opened. */
        if (lstat(link, &status) < 0 || (status.st_mode & (S_IRUSR | S_IWUSR)) != S_IRUSR)
            continue;
        g_autofree char *path = view_locate_link(view, name, &facts);
        if (path && !facts.unlinked)
            usage_report(host, pid, PRELOAD_USE_OPEN, path, 0, facts.size_bytes);
    }
}
