#include "programs/profiling/fit.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/syscall.h>

#include "appname.h"
#include "autoclose.h"
#include "catalog/learning.h"
#include "fetch/lookup.h"
#include "hostfs.h"
#include "libc.h"
#include "safeopen.h"
#include "util/error.h"
#include "util/text.h"

/* A command waits for a quick look, and this many take about a millisecond. */
#define QUICK_LOOKS 256
/* One page in so many is tried, to tell whether a file is cached. */
#define SAMPLED_PAGES 256

int open_in_root(const char *root, const char *path)
{
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_IN_ROOT};

    if (!*root)
        return open(path, (int)how.flags);
    autoclose int root_fd = open(root, (int)how.flags);
    return (int)syscall(SYS_openat2, root_fd, path, &how, sizeof how);
}

void fit_add(Fit *fit, const ProfileApp *app, const ProfileEntry *entry, gboolean is_stale)
{
    fit->files++;
    fit->bytes += profile_entry_bytes(app, entry);
    if (!is_stale)
        return;
    fit->stale_files++;
    fit->stale_bytes += profile_entry_bytes(app, entry);
    fit->example = entry->path;
}

static void add_app(Fit *fit, const ProfileApp *app, const char *root, gboolean is_quick)
{
    g_autofree char *program = appname_file(app->name);
    guint stride = is_quick ? profile_totals(app).files / QUICK_LOOKS + 1 : 1;

    for (guint i = 0; i < app->entries->len; i++) {
        const ProfileEntry *entry = profile_entry(app, i);
        gboolean is_program = g_str_equal(entry->path, program);
        gboolean is_stale = FALSE;
        FileFacts facts;

        if (entry->range_count == 0)
            continue;
        if (is_program || fit->files % stride == 0) {
            autoclose int fd = is_quick && !is_program
                                   ? safeopen_look_up(AT_FDCWD, entry->path, TRUE)
                                   : open_in_root(root, entry->path);
            is_stale = fd < 0 && (errno == ENOENT || errno == ENOTDIR);
            fit->missing_files += is_stale;
            is_stale |= fd >= 0 && entry->size_bytes > 0 && hostfs_cached_facts(fd, "", &facts) &&
                        S_ISREG(facts.mode) && facts.size_bytes != entry->size_bytes;
        }
        fit->is_app_stale |= is_stale && is_program;
        fit_add(fit, app, entry, is_stale);
    }
}

Fit fit_measure(const Profile *profile, const char *root, gboolean is_quick)
{
    Fit fit = {0};

    for (guint i = 0; i < profile->len; i++)
        add_app(&fit, profile->pdata[i], root, is_quick);
    return fit;
}

/* Reading without waiting tells this also of a file that is not the user's own. */
static gboolean seems_cached(const ProfileApp *app, const ProfileEntry *entry)
{
    JobFile file = {.path = entry->path, .uid = geteuid(), .starter = UID_UNKNOWN};
    autoclose int fd = lookup_open(&file, NULL, TRUE, &(struct stat){0});
    gboolean is_cached = posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM) == 0;

    for (guint i = 0; i < entry->range_count; i++) {
        const Range *range = profile_range(app, entry, i);
        for (gint64 page = range->end_page - 1; is_cached && page >= range->first_page;
             page -= SAMPLED_PAGES)
            is_cached = preadv2(fd, &(struct iovec){&(char){0}, 1}, 1, (off_t)(page * PAGE_BYTES),
                                RWF_NOWAIT) >= 0;
    }
    return is_cached;
}

gboolean fit_seems_cached(const ProfileApp *app)
{
    g_autoptr(GPtrArray) mounts = mounts_read("/proc", "self");
    guint stride = profile_totals(app).files / QUICK_LOOKS + 1;

    for (guint i = 0, files = 0; i < app->entries->len; i++) {
        const ProfileEntry *entry = profile_entry(app, i);
        if (entry->range_count == 0 ||
            (files++ % stride != 0 && profile_entry_bytes(app, entry) < SAMPLED_PAGES * PAGE_BYTES))
            continue;
        const Mount *mount = mounts_find(mounts, entry->path);
        if ((mount && mount->class == MOUNT_REMOTE) || !seems_cached(app, entry))
            return FALSE;
    }
    return TRUE;
}

gboolean fit_is_stale(const Fit *fit)
{
    return fit->is_app_stale || fit->stale_files > fit->files / MINOR_CHANGE_DIVISOR ||
           fit->stale_bytes > fit->bytes / MINOR_CHANGE_DIVISOR;
}

gboolean fit_check(const Fit *fit, const char *fault, GError **error)
{
    g_autofree char *size = text_size(fit->stale_bytes);

    return !fit_is_stale(fit) ||
           fail(error, "the profile is stale: %u of %u files (%s) %s, such as %s", fit->stale_files,
                fit->files, size, fault, fit->example);
}
