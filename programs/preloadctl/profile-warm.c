/* preloadctl profile warm */
#include <stdlib.h>
#include <unistd.h>

#include "profile/format.h"
#include "programs/preloadctl/profile-commands.h"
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

static void print_as_json(const Warmth *warmth, double seconds)
{
    g_autoptr(GString) out = g_string_new(NULL);

    json_open(out, NULL, '{');
    json_put_int(out, "files", warmth->files);
    json_put_int(out, "skipped_files", warmth->absent_files);
    json_put_int(out, "bytes", (gint64)warmth->bytes);
    json_put_int(out, "fetched_bytes", (gint64)warmth->fetched_bytes);
    json_put_int(out, "uncached_bytes", (gint64)warmth->uncached_bytes);
    json_put_real(out, "seconds", seconds);
    printf("%s}\n", out->str);
}

static gboolean check_warmth(const Warmth *warmth, GError **error)
{
    g_autofree char *uncached = text_size(warmth->uncached_bytes);
    g_autofree char *room = text_size(warmth->room_bytes);

    if (warmth->files == 0 && warmth->absent_files > 0)
        return fail(error, "none of the profile's files can be fetched; is it of another root?");
    if (warmth->bytes > warmth->room_bytes)
        return fail(error, "%s is not cached: there is room for only %s", uncached, room);
    if (warmth->uncached_bytes > warmth->bytes / TOLERATED_DIVISOR)
        return fail(error,
                    "%s did not stay cached: memory is short, or its filesystem keeps no cache",
                    uncached);
    return TRUE;
}

static Warmer *prepare(char *const *paths, const char *root, GError **error)
{
    g_autoptr(Warmer) warmer = warmer_new(root, TRUE, error);

    for (; warmer && *paths; paths++) {
        g_autoptr(Profile) profile = profile_load(*paths, error);
        if (!profile)
            return NULL;
        for (guint app = 0; app < profile->len; app++)
            warmer_add(warmer, profile->pdata[app], FALSE);
    }
    return g_steal_pointer(&warmer);
}

int profile_warm_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    gint64 began_us = g_get_monotonic_time();
    Meter meter = {invocation->is_quiet, isatty(STDERR_FILENO)};
    g_autoptr(Warmer) warmer = prepare(invocation->arguments, profile_root(invocation), &error);

    if (!warmer)
        return subcommand_fail(error);

    Warmth warmth = warmer_fetch_all(warmer, show_progress, &meter);
    double seconds = (double)(g_get_monotonic_time() - began_us) / G_USEC_PER_SEC;
    if (meter.is_terminal && meter.shown_us > 0)
        fputs("\033[K", stderr);
    if (invocation->json)
        print_as_json(&warmth, seconds);
    else if (!meter.is_quiet)
        print_summary(&warmth, seconds);
    fflush(stdout);
    return check_warmth(&warmth, &error) ? EXIT_SUCCESS : subcommand_fail(error);
}
