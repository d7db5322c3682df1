/* preloadctl profile record */
#include <stdlib.h>
#include <unistd.h>

#include "programs/preloadctl/profile-commands.h"
#include "programs/profiling/tracer.h"
#include "programs/profiling/warm.h"
#include "util/error.h"

static void tell_what_was_seen(const Recording *recording, const TraceResult *result)
{
    if (recording->was_traced)
        fputs("Saw the names that it looked up, and the pages that it read or touched.\n", stderr);
    else
        fprintf(stderr,
                "Saw only the pages that it had mapped, and the files that it had open, at each "
                "sample: ptrace was refused (%s).\n",
                g_strerror(result->refusal));
    if (recording->has_unseen)
        fputs("Some of its processes were seen only in part: a 32-bit program, or one that only "
              "root may look into.\n",
              stderr);
    if (recording->limits & (LIMIT_FILES | LIMIT_RANGES))
        fputs("It used more files or ranges than a profile holds, so the last are missing.\n",
              stderr);
}

static gboolean add_blocks(ProfileApp *app, const char *root, GError **error)
{
    g_autoptr(Warmer) warmer = warmer_new(root, FALSE, error);

    if (!warmer)
        return FALSE;
    warmer_find_blocks(warmer, app);
    if (app->blocks->len == 0)
        program_say("--blocks found none: that needs root, and ext4 on a block device");
    return TRUE;
}

static gboolean record(const CtlInvocation *options, const char *named_app, Sharing *sharing,
                       GError **error)
{
    int output_fd =
        options->json || is_standard_output(options->output) ? STDERR_FILENO : STDOUT_FILENO;
    g_autoptr(Recording) recording = recording_new();
    g_autoptr(Profile) profile = profile_new();
    g_auto(LeftOut) left_out = {0};
    TraceResult result;

    if (!g_file_test("/proc/self/maps", G_FILE_TEST_EXISTS))
        return fail(error, "/proc must be mounted");
    if (!tracer_run(recording, options->arguments, options->limit_s, output_fd, &result, error))
        return FALSE;

    const char *name = named_app ? named_app : recording->app;
    ProfileApp *app = recording_finish(recording, profile, name ? name : PROFILE_UNNAMED);
    sharing->given = recording->given;
    profile_prepare_to_share(app, sharing, &left_out);
    app->is_ahead = options->is_ahead;
    if ((options->has_blocks && !add_blocks(app, sharing->root, error)) ||
        !profile_write_and_tell(profile, options, &left_out, error))
        return FALSE;

    tell_what_was_seen(recording, &result);
    if (left_out.hides_name)
        fputs("The app's own path is personal, so the profile names no app, and serves only "
              "`profile warm` and preload-run. --personal keeps it.\n",
              stderr);
    return trace_result_check(&result, error);
}

static gboolean resolve_app(const char *typed, char **app, GError **error)
{
    g_autofree char *found = g_find_program_in_path(typed);

    *app = realpath(found ? found : typed, NULL);
    return *app || fail_errno(error, "--app %s", typed);
}

int profile_record_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *app = NULL;
    Sharing sharing;

    if (!write_options_check(invocation, &sharing, &error) ||
        (invocation->app && !resolve_app(invocation->app, &app, &error)))
        return command_line_refuse(invocation->command, error);
    return record(invocation, app, &sharing, &error) ? EXIT_SUCCESS : subcommand_fail(error);
}
