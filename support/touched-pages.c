#include "touched-pages.h"

#include "autoclose.h"
#include "pagemap.h"
#include "usage.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

/* The addresses of a run of touched pages. */
typedef struct {
    guint64 start, end;
} Run;

/* The runs ascend, and the text of `maps` follows them. */
typedef struct {
    guint64 run_count;
    Run runs[];
} Sample;

static void add_run(void *bytes, guint64 start, guint64 end)
{
    Run run = {start, end};

    g_byte_array_append(bytes, (const guint8 *)&run, sizeof run);
}

GBytes *touched_pages_read(const char *directory)
{
    gsize length = 0;
    g_autofree char *maps = procfs_read(directory, "maps", MAX_MAPS_BYTES, &length);
    if (!maps)
        return NULL;

    g_autofree char *lines = g_strdup(maps);
    g_autoptr(GArray) mappings = procfs_parse_maps(lines);
    g_autofree char *pagemap = g_strconcat(directory, "/pagemap", NULL);
    GByteArray *bytes = g_byte_array_set_size(g_byte_array_new(), sizeof(Sample));
    autoclose int fd = open(pagemap, O_RDONLY | O_CLOEXEC);
    for (guint i = 0; fd >= 0 && i < mappings->len; i++) {
        const ProcMapping *mapping = &g_array_index(mappings, ProcMapping, i);
        if (mapping->accessible)
            pagemap_visit(fd, mapping->start, mapping->end, add_run, bytes);
    }

    guint64 run_count = (bytes->len - sizeof(Sample)) / sizeof(Run);
    memcpy(bytes->data, &run_count, sizeof run_count);
    g_byte_array_append(bytes, (const guint8 *)maps, length + 1);
    return g_byte_array_free_to_bytes(bytes);
}

typedef struct {
    const Sample *sample;
    const struct preload_host *host;
    pid_t pid;
} Reporting;

/* The index of the first run that starts at or after the address. */
static gsize find_run(const Sample *sample, guint64 address)
{
    gsize low = 0;

    for (gsize high = sample->run_count; low < high;) {
        gsize middle = (low + high) / 2;
        if (sample->runs[middle].start < address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void report_mapping(void *data, const ProcMapping *mapping, const char *path,
                           guint64 size_bytes)
{
    const Reporting *reporting = data;
    const Sample *sample = reporting->sample;
    guint64 length = MIN(mapping->end - mapping->start, size_bytes - mapping->offset);

    usage_report(reporting->host, reporting->pid, PRELOAD_USE_MAP, path, mapping->offset, length);
    for (gsize i = find_run(sample, mapping->start);
         i < sample->run_count && sample->runs[i].start < mapping->start + length; i++) {
        const Run *run = &sample->runs[i];
        usage_report(reporting->host, reporting->pid, PRELOAD_USE_TOUCH, path,
                     mapping->offset + (run->start - mapping->start), run->end - run->start);
    }
}

void touched_pages_report(GBytes *bytes, const struct preload_host *host, View *view, pid_t pid)
{
    const Sample *sample = g_bytes_get_data(bytes, NULL);
    g_autofree char *maps = g_strdup((const char *)(sample->runs + sample->run_count));

    usage_visit_mappings(host, view, maps, report_mapping, &(Reporting){sample, host, pid});
}
