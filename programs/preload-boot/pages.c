#include "programs/preload-boot/pages.h"

#include <fcntl.h>
#include <linux/kernel-page-flags.h>
#include <unistd.h>

#include "autoclose.h"
#include "fetch/pagecache.h"
#include "hostfs.h"

/* The bits of an entry in /proc/PID/pagemap. */
#define PAGEMAP_FRAME (((guint64)1 << 55) - 1)
#define PAGEMAP_EXCLUSIVE ((guint64)1 << 56)

typedef enum {
    PAGE_IN_PROFILE = 1 << 0,
    PAGE_CACHED_BEFORE = 1 << 1, /* before anything was fetched */
    PAGE_CACHED_NOW = 1 << 2,
    PAGE_READ = 1 << 3,        /* cached now, or reclaimed since it was */
    PAGE_READ_BEFORE = 1 << 4, /* the same, before anything was fetched */
} PageFacts;

struct Pages {
    GHashTable *files; /* a path -> an array with a byte of PageFacts for each page */
    int pagemap_fd, flags_fd;
};

Pages *pages_new(void)
{
    Pages pages = {
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_array_unref),
        open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC),
        open("/proc/kpageflags", O_RDONLY | O_CLOEXEC)};

    return g_memdup2(&pages, sizeof pages);
}

void pages_free(Pages *pages)
{
    g_hash_table_unref(pages->files);
    close(pages->pagemap_fd);
    close(pages->flags_fd);
    g_free(pages);
}

static GArray *facts_of(Pages *pages, const char *path)
{
    if (!g_hash_table_contains(pages->files, path))
        g_hash_table_insert(pages->files, g_strdup(path), g_array_new(FALSE, TRUE, 1));
    return g_hash_table_lookup(pages->files, path);
}

static void add_fact(GArray *facts, guint64 first_page, guint64 end_page, PageFacts fact)
{
    end_page = MIN(end_page, PAGES_MAX_FILE_BYTES / PAGE_BYTES);
    g_array_set_size(facts, MAX(facts->len, (guint)end_page));
    for (guint64 page = first_page; page < end_page; page++)
        g_array_index(facts, guint8, page) |= fact;
}

/* Asks the kernel which pages the fact holds for. Returns whether there are any. */
static gboolean add_cache_fact(GArray *facts, int fd, guint64 size_bytes, PageFacts fact)
{
    g_autoptr(GArray) found = g_array_new(FALSE, FALSE, sizeof(struct preload_range));

    if (fact & (PAGE_READ | PAGE_READ_BEFORE))
        pagecache_add_read(found, fd, size_bytes);
    else
        pagecache_add_cached(found, fd, 0, size_bytes);
    for (guint i = 0; i < found->len; i++) {
        const struct preload_range *bytes = &g_array_index(found, struct preload_range, i);
        add_fact(facts, bytes->offset / PAGE_BYTES, (bytes->offset + bytes->length) / PAGE_BYTES,
                 fact);
    }
    return found->len > 0;
}

/* Returns whether any of the file is cached. Nothing is, if not even its name is. */
static gboolean note_entry(Pages *pages, const ProfileApp *app, const ProfileEntry *entry,
                           const char *root)
{
    g_autofree char *path = g_strconcat(root, entry->path, NULL);
    GArray *facts = facts_of(pages, path);
    guint64 size_bytes = 0;
    autoclose int fd = hostfs_open_regular(path, TRUE, &size_bytes);

    for (guint i = 0; i < entry->range_count; i++)
        add_fact(facts, profile_range(app, entry, i)->first_page,
                 profile_range(app, entry, i)->end_page, PAGE_IN_PROFILE);
    if (fd < 0 || size_bytes == 0)
        return FALSE;

    size_bytes = MIN(size_bytes, PAGES_MAX_FILE_BYTES);
    gboolean is_cached = add_cache_fact(facts, fd, size_bytes, PAGE_CACHED_BEFORE);
    add_cache_fact(facts, fd, size_bytes, PAGE_READ_BEFORE);
    return is_cached;
}

double pages_note_profile(Pages *pages, const Profile *profile, const char *root)
{
    guint files = 0, cached_files = 0;

    for (guint i = 0; i < profile->len; i++) {
        const ProfileApp *app = profile->pdata[i];
        for (guint j = 0; j < app->entries->len; j++) {
            if (profile_entry(app, j)->range_count == 0)
                continue;
            files++;
            cached_files += note_entry(pages, app, profile_entry(app, j), root);
        }
    }
    return (double)cached_files / MAX(files, 1);
}

/* A page that has been read twice has no mark while it waits in a CPU's batch to become active.
 * The kernel empties all batches when it is asked to drop a page and cannot, as with our own. */
void pages_settle_marks(void)
{
    int fd = open("/proc/self/exe", O_RDONLY | O_CLOEXEC);

    posix_fadvise(fd, 0, getpagesize(), POSIX_FADV_DONTNEED);
    close(fd);
}

/* The kernel marks a page that a process has read, or has mapped and let go of. It does not mark
 * one that was only read ahead. Where it will not tell, a cached page counts as used. */
static gboolean was_accessed(const Pages *pages, const PageProbe *probe, guint64 page)
{
    guintptr address = (guintptr)pagecache_probe_touch(probe, page * PAGE_BYTES);
    off_t place = (off_t)(address / (guint)getpagesize() * sizeof(guint64));
    guint64 mapping = 0, flags = 0;

    if (pread(pages->pagemap_fd, &mapping, sizeof mapping, place) <= 0 ||
        (mapping & PAGEMAP_FRAME) == 0 ||
        pread(pages->flags_fd, &flags, sizeof flags,
              (off_t)((mapping & PAGEMAP_FRAME) * sizeof flags)) <= 0)
        return TRUE;
    return !(mapping & PAGEMAP_EXCLUSIVE) || flags & (1 << KPF_REFERENCED | 1 << KPF_ACTIVE);
}

static gboolean was_used(const Pages *pages, const PageProbe *probe, guint64 page, guint8 facts)
{
    /* This boot tells nothing of a page that an earlier one may have left. */
    if (facts & PAGE_CACHED_BEFORE)
        return (facts & PAGE_IN_PROFILE) != 0;
    if (facts & PAGE_CACHED_NOW)
        return was_accessed(pages, probe, page);
    /* A reclaimed page has lost its mark, so it counts only if this boot alone can have read it. */
    return facts == PAGE_READ;
}

void pages_add_used(Pages *pages, ProfileApp *app, ProfileEntry *entry, int fd, guint64 size_bytes)
{
    GArray *facts = facts_of(pages, entry->path);
    g_auto(PageProbe) probe = pagecache_probe(fd, 0, size_bytes);

    add_cache_fact(facts, fd, size_bytes, PAGE_READ);
    add_cache_fact(facts, fd, size_bytes, PAGE_CACHED_NOW);
    for (guint32 page = 0; page < facts->len && app->ranges->len < LAUNCH_MAX_RANGES; page++) {
        Range range = {page, page, 1, entry->order};

        while (page < facts->len && page * PAGE_BYTES < size_bytes &&
               was_used(pages, &probe, page, g_array_index(facts, guint8, page)))
            range.end_page = ++page;
        Range *last = entry->range_count > 0
                          ? &g_array_index(app->ranges, Range, app->ranges->len - 1)
                          : NULL;
        if (range.end_page == range.first_page)
            continue;
        /* Now and then a single page in a run has lost its mark. */
        if (last && last->end_page + 1 == range.first_page) {
            last->end_page = range.end_page;
        } else {
            g_array_append_val(app->ranges, range);
            entry->range_count++;
        }
    }
}
