/* Holds pages by mapping them as executable, and touching them while the kernel reclaims. Reclaim
 * spares such pages if they were used since it last looked, but it takes them when nothing else is
 * left. So unlike a lock, this cannot run a machine out of memory. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "autoclose.h"
#include "procfs.h"
#include "region.h"

typedef struct {
    const struct preload_host *host;
    GQueue regions;
    int pagemap_fd, statm_fd;
    guint64 mapped_pages; /* of files, when lost pages were last looked for */
    gboolean has_changed; /* regions have come or gone since then */
    guint64 held_bytes;
    gboolean has_warned;
} Holder;

static int hold(void *self, int fd, const struct preload_range *ranges, size_t count, void **handle)
{
    Holder *holder = self;
    Region *region = region_new(fd, ranges, count);

    if (!region)
        return PRELOAD_OK;
    if (!region->is_executable && !holder->has_warned) {
        holder->has_warned = TRUE;
        holder->host->log(holder->host, PRELOAD_LOG_NOTICE,
                          "some files may not be mapped as executable, so they are held weakly");
    }
    g_queue_push_tail_link(&holder->regions, &region->link);
    holder->has_changed = TRUE;
    *handle = region;
    return PRELOAD_OK;
}

static void release(void *self, void *handle, bool yields)
{
    Holder *holder = self;
    Region *region = handle;

    g_queue_unlink(&holder->regions, &region->link);
    region_free(region, yields);
    holder->has_changed = TRUE;
}

static guint64 read_mapped_pages(const Holder *holder)
{
    char text[128] = {0};
    guint64 fields[3] = {0}; /* the size, what is resident, and what of that is files */

    if (pread(holder->statm_fd, text, sizeof text - 1, 0) > 0)
        procfs_parse_numbers(text, fields, G_N_ELEMENTS(fields));
    return fields[2];
}

static int refresh(void *self, bool reclaiming, uint64_t *held_bytes)
{
    Holder *holder = self;
    guint64 mapped_pages = read_mapped_pages(holder);
    /* Asking about each page costs more than touching it, so that waits for a sign of loss. */
    gboolean recounts = holder->has_changed || mapped_pages != holder->mapped_pages;
    Round round = round_begin();

    if (recounts)
        holder->held_bytes = 0;
    for (GList *link = holder->regions.head; link && (recounts || reclaiming); link = link->next) {
        if (recounts) {
            region_drop_lost_pages(link->data, holder->pagemap_fd);
            holder->held_bytes += region_bytes(link->data);
        }
        if (reclaiming)
            region_touch(link->data, &round);
    }
    holder->mapped_pages = mapped_pages;
    holder->has_changed = FALSE;
    *held_bytes = holder->held_bytes;
    return PRELOAD_OK;
}

static void destroy(void *self)
{
    Holder *holder = self;

    while (holder->regions.head)
        release(holder, holder->regions.head->data, false);
    close_if_open(&holder->pagemap_fd);
    close_if_open(&holder->statm_fd);
    g_free(holder);
}

static int create(const struct preload_host *host, void **self)
{
    Holder *holder = g_new0(Holder, 1);

    holder->host = host;
    holder->statm_fd = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    holder->pagemap_fd = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    if (holder->statm_fd < 0 || holder->pagemap_fd < 0) {
        int problem = errno;
        destroy(holder);
        return host->fail(host, PRELOAD_UNAVAILABLE, "cannot read /proc/self/pagemap or statm: %s",
                          g_strerror(problem));
    }
    *self = holder;
    return PRELOAD_OK;
}

static const struct preload_holder vtable = {
    .struct_size = sizeof vtable,
    .hold = hold,
    .release = release,
    .refresh = refresh,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "mapping",
    .kind = PRELOAD_HOLDER,
    .vtable = &vtable,
    .create = create,
    .destroy = destroy,
    .summary = "Keeps pages in memory by mapping and touching them, with no lock",
};

PRELOAD_PLUGIN(plugin)
