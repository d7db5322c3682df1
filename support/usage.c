#include "usage.h"

#include "identity.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#define MAX_REPORTED_ARGUMENTS 64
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

void usage_report_arguments(const struct preload_host *host, pid_t pid, const char *name,
                            char *const *arguments, const char *directory)
{
    struct preload_report report = {
        .struct_size = sizeof report,
        .type = PRELOAD_REPORT_ARGUMENT,
        .pid = pid,
        .path = name,
    };

    host->report(host, &report);
    for (guint i = 1; arguments[0] && arguments[i] && i < MAX_REPORTED_ARGUMENTS; i++) {
        report.offset = i;
        report.path = arguments[i];
        if (directory && g_str_equal(arguments[i], "."))
            report.path = directory;
        host->report(host, &report);
    }
}

void usage_report_command_line(const struct preload_host *host, View *view, pid_t pid)
{
    gsize length = 0;
    g_autofree char *bytes =
        view_read_memory_file(view, "cmdline", IDENTITY_ARGUMENT_BYTES, &length);
    ProcStat status;

    if (!bytes || length == 0 || !procfs_read_stat(view_directory(view), &status))
        return;
    g_auto(GStrv) arguments = procfs_parse_words(bytes, length);
    g_autofree char *directory = procfs_read_link(view_directory(view), "cwd");
    /* A script's first word is its interpreter, and only `comm` tells by what name it was run. */
    const char *name = status.comm;
    if (arguments[0] && strstr(arguments[0], status.comm))
        name = arguments[0];
    usage_report_arguments(host, pid, name, arguments, directory);
}

static gboolean is_same_file(const ProcMapping *a, const ProcMapping *b)
{
    return a->inode == b->inode && g_str_equal(a->path, b->path);
}

void usage_visit_mappings(const struct preload_host *host, View *view, char *maps,
                          MappingVisit visit, void *data)
{
    g_autoptr(GArray) array = procfs_parse_maps(maps);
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

guint64 usage_descriptor_field(const View *view, int fd, const char *key)
{
    g_autofree char *name = g_strdup_printf("fdinfo/%d", fd);
    g_autofree char *text = procfs_read(view_directory(view), name, 128, NULL);
    const char *found = text ? strstr(text, key) : NULL;

    return found ? g_ascii_strtoull(found + strlen(key), NULL, 0) : 0;
}

gboolean usage_is_direct(const View *view, int fd)
{
    return (usage_descriptor_field(view, fd, "flags:") & O_DIRECT) != 0;
}

/* The next descriptor in a listing of /proc/PID/fd, or -1. */
static int next_descriptor(GDir *listing)
{
    const char *number = listing ? g_dir_read_name(listing) : NULL;
    gint64 fd = number ? g_ascii_strtoll(number, NULL, 10) : -1;

    return fd < MAX_DESCRIPTORS ? (int)fd : -1;
}

gboolean usage_has_direct(const View *view, const FileFacts *file)
{
    g_autofree char *directory = g_strconcat(view_directory(view), "/fd", NULL);
    g_autoptr(GDir) listing = g_dir_open(directory, 0, NULL);

    for (int fd; (fd = next_descriptor(listing)) >= 0;) {
        g_autofree char *link = g_strdup_printf("%s/%d", directory, fd);
        FileFacts facts;
        if (hostfs_cached_facts(AT_FDCWD, link, &facts) && facts.device == file->device &&
            facts.inode == file->inode && usage_is_direct(view, fd))
            return TRUE;
    }
    return FALSE;
}

void usage_report_open_files(const struct preload_host *host, View *view, pid_t pid)
{
    g_autofree char *directory = g_strconcat(view_directory(view), "/fd", NULL);
    g_autoptr(GDir) listing = g_dir_open(directory, 0, NULL);

    for (int fd; (fd = next_descriptor(listing)) >= 0;) {
        g_autofree char *name = g_strdup_printf("fd/%d", fd);
        FileFacts facts;

        if (usage_descriptor_field(view, fd, "flags:") & (O_WRONLY | O_RDWR | O_DIRECT | O_PATH))
            continue;
        g_autofree char *path = view_locate_link(view, name, &facts);
        if (path && !facts.unlinked)
            usage_report(host, pid, PRELOAD_USE_OPEN, path, 0, facts.size_bytes);
    }
}
