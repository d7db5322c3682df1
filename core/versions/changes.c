/* Notices the changes on disk after which an app needs a survey. */
#include <sys/inotify.h>
#include <unistd.h>

#include "hostfs.h"
#include "versions/private.h"

gboolean changes_have_fired(const Updates *updates, const GArray *watches)
{
    for (guint i = 0; watches && i < watches->len; i++) {
        if (g_hash_table_contains(updates->fired, GINT_TO_POINTER(g_array_index(watches, int, i))))
            return TRUE;
    }
    return FALSE;
}

gboolean changes_read_watches(int fd, GIOCondition condition, gpointer data)
{
    Updates *updates = data;
    _Alignas(struct inotify_event) char buffer[4096];
    gboolean has_overflowed = FALSE;

    for (ssize_t length; (length = read(fd, buffer, sizeof buffer)) > 0;) {
        for (const char *next = buffer; next < buffer + length;) {
            const struct inotify_event *event = (const void *)next;
            g_hash_table_add(updates->fired, GINT_TO_POINTER(event->wd));
            has_overflowed |= (event->mask & IN_Q_OVERFLOW) != 0;
            next += sizeof *event + event->len;
        }
    }
    for (guint id = 1; g_hash_table_size(updates->fired) > 0 && id < updates->apps->len; id++) {
        AppState *state = app_state(updates, id);
        if (state->is_current && (has_overflowed || changes_have_fired(updates, state->watches)))
            state->is_current = FALSE;
    }
    if (updates->surveys == 0)
        g_hash_table_remove_all(updates->fired);
    return G_SOURCE_CONTINUE;
}

/* The files of a disk that has come back are live at once. It may have been updated elsewhere. */
void updates_note_mount(Updates *updates, const Mount *mount)
{
    Catalog *catalog = updates->pipeline->catalog;

    CATALOG_FOREACH_APP (catalog, app) {
        if (hostfs_below(app->name, mount->point))
            app_state(updates, app->id)->is_current = FALSE;
    }
    gboolean has_revived = FALSE;
    CATALOG_FOREACH_FILE (catalog, file) {
        if (file->missing_since_s != 0 && hostfs_below(file->path, mount->point)) {
            file->missing_since_s = 0;
            has_revived = TRUE;
        }
    }
    if (!has_revived)
        return;
    catalog_touch(catalog);
    updates->listener.moved(updates->listener.data);
}
