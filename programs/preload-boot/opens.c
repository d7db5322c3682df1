#include "programs/preload-boot/opens.h"

#include <fcntl.h>
#include <sys/fanotify.h>
#include <unistd.h>

#include "fetch/pagecache.h"
#include "safeopen.h"
#include "util/error.h"

#define EVENTS (FAN_OPEN | FAN_ONDIR)
/* Each event holds a descriptor until it has been dealt with. */
#define EVENTS_PER_READ 128
/* Events gather for this long, so that the boot is not interrupted for each. */
#define GATHER_MS 100
/* What boots read of a larger file, such as a database, differs each time. */
#define MAX_FILE_BYTES ((guint64)512 << 20)

struct Opens {
    int fd;
    guint source;
    gint64 began_wall_s, news_us;
    GPtrArray *paths; /* in order of first use */
    GHashTable *seen; /* the set of those */
    guint boot_count; /* how many of them came before logins were allowed */
};

static void note_open(Opens *opens, int fd)
{
    g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", fd);
    g_autofree char *path = g_file_read_link(link, NULL);

    /* The first open is all that counts, and the rest would cost every process a little. */
    fanotify_mark(opens->fd, FAN_MARK_ADD | FAN_MARK_IGNORED_MASK | FAN_MARK_IGNORED_SURV_MODIFY,
                  FAN_OPEN, fd, NULL);
    if (!path || path[0] != '/' || opens->paths->len >= LAUNCH_MAX_FILES ||
        g_hash_table_contains(opens->seen, path))
        return;
    g_hash_table_add(opens->seen, path);
    g_ptr_array_add(opens->paths, g_steal_pointer(&path));
    opens->news_us = g_get_monotonic_time();
}

static gboolean read_events(gpointer data)
{
    Opens *opens = data;
    struct fanotify_event_metadata events[EVENTS_PER_READ];
    pid_t own_pid = getpid();

    for (ssize_t length; (length = read(opens->fd, events, sizeof events)) > 0;) {
        for (const struct fanotify_event_metadata *event = events; FAN_EVENT_OK(event, length);
             event = FAN_EVENT_NEXT(event, length)) {
            if (event->fd < 0)
                continue;
            if (event->pid != own_pid)
                note_open(opens, event->fd);
            close(event->fd);
        }
    }
    return G_SOURCE_CONTINUE;
}

Opens *opens_new(char *const *folders, GError **error)
{
    g_autoptr(Opens) opens = g_new(Opens, 1);

    *opens = (Opens){
        .began_wall_s = g_get_real_time() / G_USEC_PER_SEC,
        .news_us = g_get_monotonic_time(),
        .paths = g_ptr_array_new_with_free_func(g_free),
        .seen = g_hash_table_new(g_str_hash, g_str_equal),
        .boot_count = G_MAXUINT,
    };
    /* NOLINTBEGIN(misc-redundant-expression): O_LARGEFILE is 0 but on 32-bit machines. */
    opens->fd = fanotify_init(FAN_CLASS_NOTIF | FAN_CLOEXEC | FAN_NONBLOCK | FAN_UNLIMITED_QUEUE,
                              O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOATIME | O_LARGEFILE);
    /* NOLINTEND(misc-redundant-expression) */
    if (opens->fd < 0) {
        fail_errno(error, "fanotify is not available");
        return NULL;
    }
    for (; *folders; folders++) {
        if (fanotify_mark(opens->fd, FAN_MARK_ADD | FAN_MARK_FILESYSTEM, EVENTS, AT_FDCWD,
                          *folders) < 0) {
            fail_errno(error, "fanotify cannot watch %s", *folders);
            return NULL;
        }
    }
    opens->source = g_timeout_add(GATHER_MS, read_events, opens);
    return g_steal_pointer(&opens);
}

static void stop_watching(Opens *opens)
{
    g_clear_handle_id(&opens->source, g_source_remove);
    if (opens->fd >= 0)
        close(opens->fd);
    opens->fd = -1;
}

void opens_free(Opens *opens)
{
    stop_watching(opens);
    g_hash_table_unref(opens->seen);
    g_ptr_array_unref(opens->paths);
    g_free(opens);
}

gint64 opens_last_news_us(const Opens *opens)
{
    return opens->news_us;
}

void opens_begin_login(Opens *opens)
{
    read_events(opens);
    opens->boot_count = opens->paths->len;
}

/* An open says nothing of offsets. But the cache began empty, so a page that has not been in it
 * was not read. Only an open keeps a file in the profile: that it is cached never does. */
static void add_pages(ProfileApp *app, ProfileEntry *entry, int fd, guint64 size_bytes)
{
    g_autoptr(GArray) pages_read = g_array_new(FALSE, FALSE, sizeof(struct preload_range));

    pagecache_add_read(pages_read, fd, size_bytes);
    for (guint i = 0; i < pages_read->len && app->ranges->len < LAUNCH_MAX_RANGES; i++) {
        const struct preload_range *bytes = &g_array_index(pages_read, struct preload_range, i);
        Range range = {(guint32)(bytes->offset / PAGE_BYTES),
                       (guint32)((bytes->offset + bytes->length) / PAGE_BYTES), 1, entry->order};
        g_array_append_val(app->ranges, range);
        entry->range_count++;
    }
}

static void add_path(const Opens *opens, ProfileApp *app, const char *path, guint16 order)
{
    int found = safeopen_look_up(AT_FDCWD, path, FALSE);
    struct stat status;

    if (found < 0)
        return;
    if (fstat(found, &status) == 0) {
        ProfileEntry entry = {.path = g_strdup(path),
                              .order = order,
                              .is_listed = S_ISDIR(status.st_mode),
                              .first_range = app->ranges->len};
        /* What the boot wrote, such as a log, is cached for that reason. */
        gboolean was_read = S_ISREG(status.st_mode) && status.st_size > 0 &&
                            (guint64)status.st_size <= MAX_FILE_BYTES &&
                            status.st_mtime < opens->began_wall_s;
        int fd = was_read ? safeopen_reopen(found, status.st_mode) : -1;
        if (fd >= 0) {
            add_pages(app, &entry, fd, (guint64)status.st_size);
            close(fd);
        }
        g_array_append_val(app->entries, entry);
    }
    close(found);
}

/* Takes the bytes that it adds from `room_bytes`. */
static void add_part(const Opens *opens, ProfileApp *app, guint first, guint end,
                     guint64 *room_bytes)
{
    app->detail = DETAIL_OPENS;
    for (guint i = first; i<end && * room_bytes> 0; i++) {
        guint count = app->entries->len;
        add_path(opens, app, opens->paths->pdata[i],
                 (guint16)((guint64)(i - first) * ORDER_LATE / (end - first)));
        if (app->entries->len > count)
            *room_bytes -= MIN(*room_bytes, profile_entry_bytes(app, profile_entry(app, count)));
    }
}

void opens_finish(Opens *opens, Profile *profile, guint64 most_bytes)
{
    read_events(opens);
    stop_watching(opens);

    guint all = opens->paths->len, boot_count = MIN(opens->boot_count, all);
    add_part(opens, profile_add_app(profile, BOOT_PART), 0, boot_count, &most_bytes);
    if (boot_count < all && most_bytes > 0)
        add_part(opens, profile_add_app(profile, LOGIN_PART), boot_count, all, &most_bytes);
}
