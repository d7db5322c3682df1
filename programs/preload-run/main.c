/* preload-run: becomes a command, while a helper fetches its files or learns them. See docs/run.md.
 */
#include <errno.h>
#include <unistd.h>
#ifdef IS_STATIC_GLIBC
#include <nss.h>
#endif

#include "programs/commands/command-line.h"
#include "programs/preload-run/helper.h"
#include "programs/preload-run/options.h"
#include "programs/preload-run/store.h"
#include "programs/profiling/fit.h"
#include "programs/profiling/tracer.h"
#include "programs/profiling/trees.h"
#include "util/error.h"

/* As a shell has them. */
#define EXIT_CANNOT_RUN 126
#define EXIT_NOT_FOUND 127

/* Runs the command, and fails if it reads files that the profile lacks. */
static gboolean check_by_running(const Profile *profile, char *const *command, GError **error)
{
    g_autoptr(GHashTable) known = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(Recording) recording = recording_new();
    g_autoptr(Profile) seen = profile_new();
    g_auto(LeftOut) left_out = {0};
    TraceResult result;
    Fit fit = {0};

    if (!tracer_run(recording, command, 0, STDOUT_FILENO, &result, error) ||
        !trace_result_check(&result, error))
        return FALSE;
    ProfileApp *app = recording_finish(recording, seen, recording->app ? recording->app : "");
    profile_prepare_to_share(app, &(Sharing){"", .is_for_own_use = TRUE}, &left_out);
    profile_expand_home(app);
    for (guint i = 0; i < profile->len; i++) {
        const ProfileApp *old = profile->pdata[i];
        for (guint j = 0; j < old->entries->len; j++)
            g_hash_table_add(known, profile_entry(old, j)->path);
    }
    for (guint i = 0; i < app->entries->len; i++) {
        const ProfileEntry *entry = profile_entry(app, i);
        if (entry->range_count > 0)
            fit_add(&fit, app, entry, !g_hash_table_contains(known, entry->path));
    }
    return fit_check(&fit, "that the command read are not in it", error);
}

static gboolean check(const char *given, char *const *command, GError **error)
{
    g_auto(Store) store = {0};

    if (!store_open(&store, given, command, error))
        return FALSE;
    if (!store.profile || (store.is_in_cache && !store.is_fresh))
        return fail(error, "no profile has been learned as %s", given ? given : command[0]);
    store_follow_trees(&store, command);
    Fit fit = fit_measure(store.profile, "", FALSE);
    return fit_check(&fit, FIT_FAULT, error) &&
           (!command[0] || check_by_running(store.profile, command, error));
}

int main(int argc, char **argv)
{
    g_autoptr(GError) error = NULL;
    g_auto(GStrv) command = NULL;
    Options options;
    int status = EXIT_SUCCESS;
    const CommandRow *row = command_line_parse(argv, &options, &command, &status);

#ifdef IS_STATIC_GLIBC
    /* The other sources of users are shared libraries, which would have to match our C library. */
    __nss_configure_lookup("passwd", "files");
#endif
    if (row && !command[0] && !(options.check && options.profile)) {
        fail(&error, "name a command to run");
        status = command_line_refuse(row, error);
    } else if (row && options.check) {
        status = check(options.profile, command, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
        if (error)
            program_say("%s", error->message);
    } else if (row) {
        helper_start(options.profile, command);
        execvp(command[0], command);
        status = errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
        program_say("cannot run %s: %s", command[0], g_strerror(errno));
    }
    command_line_clear(&options);
    return status;
}
