/* preloadctl profile warm */
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "profile/format.h"
#include "programs/preloadctl/profile-commands.h"
#include "programs/profiling/fit.h"
#include "programs/profiling/trees.h"
#include "programs/profiling/warm.h"
#include "util/error.h"
#include "util/json.h"
#include "util/text.h"

/* In a log, progress gets a line this often. */
#define LOG_INTERVAL_US G_TIME_SPAN_SECOND
/* The kernel drops a few pages even with memory to spare. */
#define TOLERATED_DIVISOR 50

typedef struct {
    gboolean is_quiet, is_terminal;
    gint64 shown_us;
} Meter;

static void show_progress(void *data, guint64 done_bytes, guint64 all_bytes)
{
    Meter *meter = data;
    g_autofree char *done = text_size(done_bytes);
    g_autofree char *all = text_size(all_bytes);

    if (meter->is_quiet ||
        (!meter->is_terminal && g_get_monotonic_time() - meter->shown_us < LOG_INTERVAL_US))
        return;
    meter->shown_us = g_get_monotonic_time();
    fprintf(stderr, "Fetched %s of %s (%.0f%%)%s", done, all,
            100.0 * (double)done_bytes / (double)MAX(all_bytes, 1),
            meter->is_terminal ? "\033[K\r" : "\n");
}

static void print_summary(const Warmth *warmth, double seconds)
{
    g_autofree char *size = text_size(warmth->bytes - warmth->uncached_bytes);
    g_autofree char *fetched = text_size(warmth->fetched_bytes);

    printf("%s in %u file%s is cached; fetched %s in %.2f s.\n", size, warmth->files,
           warmth->files == 1 ? "" : "s", fetched, seconds);
    if (warmth->absent_files > 0)
        printf("Skipped %u that %s missing, not yours to read, or not on a disk.\n",
               warmth->absent_files, warmth->absent_files == 1 ? "is" : "are");
}

static void print_as_json(const Warmth *warmth, const Fit *fit, double seconds)
{
    g_autoptr(GString) out = g_string_new(NULL);

    json_open(out, NULL, '{');
    json_put_int(out, "files", warmth->files);
    json_put_int(out, "skipped_files", warmth->absent_files);
    json_put_int(out, "bytes", (gint64)warmth->bytes);
    json_put_int(out, "fetched_bytes", (gint64)warmth->fetched_bytes);
    json_put_int(out, "uncached_bytes", (gint64)warmth->uncached_bytes);
    json_put_bool(out, "stale", fit_is_stale(fit));
    json_put_real(out, "seconds", seconds);
    printf("%s}\n", out->str);
}

static gboolean check_warmth(const Warmth *warmth, const Fit *fit, GError **error)
{
    g_autofree char *uncached = text_size(warmth->uncached_bytes);
    g_autofree char *room = text_size(warmth->room_bytes);

    if (warmth->files == 0 && warmth->absent_files > 0)
        return fail(error, "none of the profile's files can be fetched; is it of another root?");
    if (fit->missing_files > fit->files / 2 && warmth->absent_files > warmth->files)
        return fail(error, "most of the profile's files are missing");
    if (warmth->bytes > warmth->room_bytes)
        return fail(error, "%s is not cached: there is room for only %s", uncached, room);
    if (warmth->uncached_bytes > warmth->bytes / TOLERATED_DIVISOR)
        return fail(error,
                    "%s did not stay cached: memory is short, or its filesystem keeps no cache",
                    uncached);
    return TRUE;
}

/* Adds the apps of a profile to `all`. */
static gboolean load(Profile *all, const char *path, GError **error)
{
    Profile *profile = profile_load(path, error);

    if (profile)
        g_ptr_array_extend_and_steal(all, profile);
    return profile != NULL;
}

/* A folder stands for the profiles in it. */
static gboolean load_argument(Profile *all, const char *path, GError **error)
{
    g_autoptr(GDir) folder = g_dir_open(path, 0, NULL);
    gboolean has_any = FALSE;

    if (!folder)
        return load(all, path, error);
    for (const char *name; (name = g_dir_read_name(folder));) {
        g_autofree char *file = g_build_filename(path, name, NULL);
        if (!g_str_has_suffix(name, PROFILE_SUFFIX))
            continue;
        if (!load(all, file, error))
            return FALSE;
        has_any = TRUE;
    }
    return has_any || fail(error, "%s has no file whose name ends in " PROFILE_SUFFIX, path);
}

/* If a mount does not answer, it says so, writes to `verdict_fd`, and does not return. */
static gboolean fetch(const CtlInvocation *invocation, const Profile *profile, int verdict_fd,
                      Warmth *warmth, GError **error)
{
    Meter meter = {invocation->is_quiet, isatty(STDERR_FILENO)};
    g_autoptr(Warmer) warmer = warmer_new(profile_root(invocation), TRUE, error);
    guint64 fetched_bytes = warmth->fetched_bytes;

    if (!warmer)
        return FALSE;
    for (guint i = 0; i < profile->len; i++)
        warmer_add(warmer, profile->pdata[i], FALSE);
    *warmth = warmer_fetch_all(warmer, invocation->patience_s, show_progress, &meter);
    warmth->fetched_bytes += fetched_bytes;
    if (meter.is_terminal && meter.shown_us > 0)
        fputs("\033[K", stderr);
    if (!warmth->silent_mount)
        return TRUE;
    fail(error, "gave up on %s, which has not answered for %g s", warmth->silent_mount,
         invocation->patience_s);
    subcommand_fail(*error);
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        close(fd);
    _exit(write(verdict_fd, "", 1) > 0);
}

static gboolean warm(const CtlInvocation *invocation, int verdict_fd, GError **error)
{
    gint64 began_us = g_get_monotonic_time();
    const char *root = profile_root(invocation);
    g_autoptr(Profile) profile = profile_new();
    g_autoptr(GError) staleness = NULL;
    gboolean has_moved = FALSE;
    Warmth warmth = {0};

    for (char **path = invocation->arguments; *path; path++) {
        if (!load_argument(profile, *path, error))
            return FALSE;
    }
    for (guint i = 0; i < profile->len; i++)
        profile_expand_home(profile->pdata[i]);
    if (!fetch(invocation, profile, verdict_fd, &warmth, error))
        return FALSE;

    /* Trees are sought only now that every mount is known to answer. */
    for (guint i = 0; !*root && warmth.absent_files > 0 && i < profile->len; i++)
        has_moved |= profile_follow_trees(profile->pdata[i], invocation->arguments, FALSE);
    if (has_moved && !fetch(invocation, profile, verdict_fd, &warmth, error))
        return FALSE;

    Fit fit = fit_measure(profile, root, FALSE);
    double seconds = (double)(g_get_monotonic_time() - began_us) / G_USEC_PER_SEC;
    if (invocation->json)
        print_as_json(&warmth, &fit, seconds);
    else if (!invocation->is_quiet)
        print_summary(&warmth, seconds);
    fflush(stdout);
    if (!fit_check(&fit, FIT_FAULT, &staleness))
        program_say("%s", staleness->message);
    return check_warmth(&warmth, &fit, error);
}

/* A process cannot end while a FUSE server sits on one of its requests, so a child does the work.
 */
int profile_warm_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    int verdict[2] = {-1, -1};
    int status = 0;

    signal(SIGCHLD, SIG_DFL);
    pid_t child = pipe(verdict) == 0 ? fork() : -1;
    if (child == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (child <= 0)
        return warm(invocation, verdict[1], &error) ? EXIT_SUCCESS : subcommand_fail(error);
    close(verdict[1]);
    if (read(verdict[0], &status, 1) > 0 || waitpid(child, &status, 0) < 0 || !WIFEXITED(status))
        return EXIT_FAILURE;
    return WEXITSTATUS(status);
}
