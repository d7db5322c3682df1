#include "programs/preload-boot/opens.h"

#include <fcntl.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "autoclose.h"
#include "fetch/access.h"
#include "libc.h"
#include "programs/preload-boot/watch.h"
#include "safeopen.h"

struct Opens {
    const char *root;
    Pages *pages;
    GPtrArray *watches;
    gint64 news_us;
    GPtrArray *paths;    /* in order of first use */
    GHashTable *written; /* each of those -> whether a process has written to it */
    guint boot_count;    /* how many of them came before logins were allowed */
};

static void note_path(void *data, const char *path, gboolean was_written)
{
    Opens *opens = data;

    if (!g_hash_table_contains(opens->written, path)) {
        if (opens->paths->len >= LAUNCH_MAX_FILES)
            return;
        g_ptr_array_add(opens->paths, g_strdup(path));
        opens->news_us = g_get_monotonic_time();
    } else if (!was_written) {
        return;
    }
    g_hash_table_insert(opens->written, g_strdup(path), GINT_TO_POINTER(was_written));
}

void opens_read(Opens *opens)
{
    for (guint i = 0; i < opens->watches->len; i++)
        watch_read(opens->watches->pdata[i], note_path, opens);
}

Opens *opens_new(const char *root, Pages *pages, GError **error)
{
    g_autofree char *top = g_strconcat(root, "/", NULL);
    g_autofree char *usr = g_strconcat(root, "/usr", NULL);
    struct stat of_top, of_usr;
    gboolean is_usr_apart =
        stat(top, &of_top) == 0 && stat(usr, &of_usr) == 0 && of_top.st_dev != of_usr.st_dev;
    const char *folders[] = {top, is_usr_apart ? usr : NULL, NULL};
    g_autoptr(Opens) opens = g_new(Opens, 1);

    *opens = (Opens){
        .root = root,
        .pages = pages,
        .watches = g_ptr_array_new_with_free_func((GDestroyNotify)watch_free),
        .news_us = g_get_monotonic_time(),
        .paths = g_ptr_array_new_with_free_func(g_free),
        .written = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
        .boot_count = G_MAXUINT,
    };
    for (guint i = 0; folders[i]; i++) {
        Watch *watch = watch_new(folders[i], error);
        if (!watch)
            return NULL;
        g_ptr_array_add(opens->watches, watch);
    }
    return g_steal_pointer(&opens);
}

void opens_free(Opens *opens)
{
    g_ptr_array_unref(opens->watches);
    g_hash_table_unref(opens->written);
    g_ptr_array_unref(opens->paths);
    g_free(opens);
}

gint64 opens_last_news_us(const Opens *opens)
{
    return opens->news_us;
}

void opens_begin_login(Opens *opens)
{
    opens_read(opens);
    opens->boot_count = opens->paths->len;
}

/* Whether everybody may read the file, and list each folder from the root down to it. An access
 * list may shut somebody out, and an encrypted name is a secret whatever its mode. */
static gboolean is_public(const char *root, const char *path)
{
    g_autofree char *rest = g_strdup(path);

    while (strlen(rest) > strlen(root)) {
        struct statx status;
        if (statx(AT_FDCWD, rest, AT_SYMLINK_NOFOLLOW, STATX_MODE, &status) < 0)
            return FALSE;
        mode_t needed = S_ISDIR(status.stx_mode) ? 0555 : 0444;
        if ((status.stx_mode & needed) != needed || status.stx_attributes & STATX_ATTR_ENCRYPTED ||
            lgetxattr(rest, "system.posix_acl_access", NULL, 0) > 0)
            return FALSE;
        *strrchr(rest, '/') = '\0';
    }
    return TRUE;
}

static void add_path(const Opens *opens, ProfileApp *app, const char *path, guint16 order)
{
    struct stat status;
    autoclose int found = access_look_up(path, FALSE, &status);

    if (found >= 0 && is_public(opens->root, path)) {
        ProfileEntry entry = {.path = g_strdup(path),
                              .order = order,
                              .is_listed = S_ISDIR(status.st_mode),
                              .first_range = app->ranges->len};
        /* What the boot wrote, such as a log, is cached for that reason. */
        gboolean was_read = S_ISREG(status.st_mode) && status.st_size > 0 &&
                            (guint64)status.st_size <= PAGES_MAX_FILE_BYTES &&
                            !g_hash_table_lookup(opens->written, path);
        autoclose int fd = was_read ? safeopen_reopen(found, status.st_mode) : -1;
        if (fd >= 0)
            pages_add_used(opens->pages, app, &entry, fd, (guint64)status.st_size);
        g_array_append_val(app->entries, entry);
    }
}

/* Takes the bytes that it adds from `room_bytes`. */
static void add_part(const Opens *opens, ProfileApp *app, guint first, guint end,
                     guint64 *room_bytes)
{
    app->detail = DETAIL_OPENS;
    for (guint i = first; i < end && *room_bytes != 0; i++) {
        guint count = app->entries->len;
        add_path(opens, app, opens->paths->pdata[i],
                 (guint16)((guint64)(i - first) * ORDER_LATE / (end - first)));
        if (app->entries->len > count)
            *room_bytes -= MIN(*room_bytes, profile_entry_bytes(app, profile_entry(app, count)));
    }
}

void opens_finish(Opens *opens, Profile *profile, guint64 most_bytes)
{
    opens_read(opens);
    g_ptr_array_set_size(opens->watches, 0);
    pages_settle_marks();

    guint all = opens->paths->len, boot_count = MIN(opens->boot_count, all);
    add_part(opens, profile_add_app(profile, BOOT_PART), 0, boot_count, &most_bytes);
    if (boot_count < all && most_bytes > 0)
        add_part(opens, profile_add_app(profile, LOGIN_PART), boot_count, all, &most_bytes);
}
