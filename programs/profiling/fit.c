#include "programs/profiling/fit.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/syscall.h>

#include "appname.h"
#include "autoclose.h"
#include "catalog/learning.h"
#include "hostfs.h"
#include "safeopen.h"
#include "util/error.h"
#include "util/text.h"

/* A command waits for a quick look, and this many take about a millisecond. */
#define QUICK_LOOKS 256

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
