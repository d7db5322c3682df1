/* When an AppImage that is starting mounts itself, this has a reader bring in what it will need. */
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "autoclose.h"
#include "catalog/appimage.h"
#include "programs/preload/appimage-reader.h"
#include "programs/preload/daemon.h"
#include "util/log.h"
#include "util/loop.h"
#include "util/sort.h"

typedef struct {
    Daemon *daemon;
    preload_app_id app;
    int fd; /* of the reader's output */
    guint source;
    gint64 began_us;
} Reader;

static void end_reader(Reader *reader)
{
    reader->daemon->readers = g_slist_remove(reader->daemon->readers, reader);
    g_source_remove(reader->source);
    close(reader->fd);
    g_free(reader);
}

void daemon_end_readers(Daemon *daemon, preload_app_id app)
{
    for (GSList *link = daemon->readers, *next; link; link = next) {
        next = link->next;
        if (app == 0 || ((Reader *)link->data)->app == app)
            end_reader(link->data);
    }
}

static gboolean on_output(int fd, GIOCondition condition, gpointer data)
{
    Reader *reader = data;
    App *app = catalog_app(reader->daemon->pipeline->catalog, reader->app);

    if (app && condition & G_IO_IN) {
        app->image_read_s = (double)(g_get_monotonic_time() - reader->began_us) / 1e6;
        log_info("read through the mount of %s in %.1f s", app->name, app->image_read_s);
    }
    end_reader(reader);
    return G_SOURCE_REMOVE;
}

/* The reader's input, in order of first use. */
static GString *list_reads(const Daemon *daemon, const App *app, const Mount *mount, uid_t uid)
{
    const Footprint *footprint = app_next_footprint(app);
    g_autofree SortPair *ranking = g_new(SortPair, footprint->range_count);
    g_autofree const char **paths = g_new(const char *, footprint->range_count);
    guint64 room_bytes = daemon->policy->governor.budget.launch_bytes;
    GString *list = g_string_new(NULL);
    guint count = 0;

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        const char *path =
            appimage_inner_path(catalog_file(daemon->pipeline->catalog, entry->file)->path);
        for (guint j = entry->first_range; path && j < entry->first_range + entry->range_count;
             j++) {
            paths[j] = path;
            if (footprint->ranges[j].confidence > daemon->config->confidence &&
                entry_has_user(footprint, entry, uid))
                ranking[count++] = (SortPair){footprint->ranges[j].order, j};
        }
    }
    sort_pairs(ranking, count);
    for (guint i = 0; i < count && room_bytes > 0; i++) {
        const Range *range = &footprint->ranges[ranking[i].value];
        guint64 bytes = MIN(range_bytes(range), room_bytes);
        g_string_append_printf(list, "%" G_GUINT64_FORMAT " %" G_GUINT64_FORMAT " %s%s%c",
                               range->first_page * PAGE_BYTES, bytes, mount->point,
                               paths[ranking[i].value], 0);
        room_bytes -= bytes;
    }
    return list;
}

/* FALSE if the app has nothing in such a mount. */
static gboolean start_reader(Daemon *daemon, const App *app, const Mount *mount, const char *uid,
                             const char *gid)
{
    const char *arguments[] = {"/proc/self/exe", APPIMAGE_READER_NAME, uid, gid, NULL};
    g_autoptr(GString) list = list_reads(daemon, app, mount, (uid_t)strtoul(uid, NULL, 10));
    autoclose int list_fd = memfd_create("reads", MFD_CLOEXEC);
    g_autoptr(GError) error = NULL;
    Reader reader = {daemon, app->id, .began_us = g_get_monotonic_time()};

    if (list->len == 0 || write(list_fd, list->str, list->len) != (ssize_t)list->len)
        return FALSE;
    if (!g_spawn_async_with_pipes_and_fds(
            "/", arguments, NULL,
            G_SPAWN_FILE_AND_ARGV_ZERO | G_SPAWN_STDERR_TO_DEV_NULL | G_SPAWN_CLOEXEC_PIPES, NULL,
            NULL, list_fd, -1, -1, NULL, NULL, 0, NULL, NULL, &reader.fd, NULL, &error)) {
        log_warning("cannot read through the mount of %s: %s", app->name, error->message);
        return TRUE;
    }
    Reader *kept = g_memdup2(&reader, sizeof reader);
    kept->source = loop_watch_fd(reader.fd, on_output, kept);
    daemon->readers = g_slist_prepend(daemon->readers, kept);
    return TRUE;
}

void daemon_note_mount(Daemon *daemon, const Mount *mount)
{
    const Prefetcher *prefetcher = daemon->policy->prefetcher;
    const char *ids = strstr(mount->options, ",user_id=");
    char uid[11];
    char gid[11];

    if (!strstr(mount->point, APPIMAGE_FOLDER) || !ids ||
        sscanf(ids, ",user_id=%10[0-9],group_id=%10[0-9]", uid, gid) != 2 || prefetcher->paused ||
        prefetcher->dry_run || !daemon->config->dopredict)
        return;
    daemon_tick(daemon);
    pipeline_serve_scanners(daemon->pipeline);

    /* Nothing tells whose mount it is, so it is taken for that of the latest to have started. */
    g_autoptr(GArray) starting = g_array_new(FALSE, FALSE, sizeof(SortPair));
    CATALOG_FOREACH_APP (daemon->pipeline->catalog, app) {
        double age_s = daemon->pipeline->clock.model_s - app->last_exec_s;
        if (app->processes > 0 && age_s < daemon->config->window_s)
            g_array_append_vals(starting, &(SortPair){(guint64)(age_s * 1e6), app->id}, 1);
    }
    SortPair *apps = (SortPair *)(void *)starting->data;
    sort_pairs(apps, starting->len);
    for (guint i = 0; i < starting->len; i++) {
        if (start_reader(daemon, catalog_app(daemon->pipeline->catalog, apps[i].value), mount, uid,
                         gid))
            return;
    }
}
