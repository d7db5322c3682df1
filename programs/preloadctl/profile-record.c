/* preloadctl profile record */
#include <stdlib.h>
#include <sys/wait.h>

#include "programs/preloadctl/profile-commands.h"
#include "programs/profiling/tracer.h"
#include "programs/profiling/warm.h"
#include "util/error.h"

typedef struct {
    char *const *command;
    const char *app; /* from --app, or NULL */
    double limit_s;
} Subject;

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
        subcommand_warn("--blocks found none: that needs root, and ext4 on a block device");
    return TRUE;
}

static gboolean check_status(const TraceResult *result, GError **error)
{
    const char *caution = "so the profile may lack what it would have gone on to read";

    if (result->was_ended || result->status == 0)
        return TRUE;
    if (WIFSIGNALED(result->status))
        return fail(error, "the command was ended by signal %d, %s", WTERMSIG(result->status),
                    caution);
    return fail(error, "the command exited with status %d, %s", WEXITSTATUS(result->status),
                caution);
}

static gboolean record(const Subject *subject, const WriteOptions *options, Sharing *sharing,
                       GError **error)
{
    g_autoptr(Output) output = output_open(options->output, NULL, error);
    g_autoptr(Recording) recording = recording_new();
    g_autoptr(Profile) profile = profile_new();
    g_auto(LeftOut) left_out = {0};
    TraceResult result;

    if (!output)
        return FALSE;
    if (!g_file_test("/proc/self/maps", G_FILE_TEST_EXISTS))
        return fail(error, "/proc must be mounted");
    if (!tracer_run(recording, subject->command, subject->limit_s, &result, error))
        return FALSE;

    const char *name = subject->app ? subject->app : recording->app;
    ProfileApp *app = recording_finish(recording, profile, name ? name : PROFILE_UNNAMED);
    sharing->was_given = recording_was_given;
    sharing->data = recording;
    profile_prepare_to_share(app, sharing, &left_out);
    app->is_ahead = options->is_ahead;
    if ((options->has_blocks && !add_blocks(app, options->root, error)) ||
        !profile_write_and_tell(profile, output, options, &left_out, error))
        return FALSE;

    tell_what_was_seen(recording, &result);
    if (left_out.hides_name)
        fputs("The app's own path is personal, so the profile names no app, and serves only "
              "`profile warm`. --personal keeps it.\n",
              stderr);
    return check_status(&result, error);
}

/* Cuts the words at "--", and returns those after it, or NULL. */
static GStrv take_command(GStrv words)
{
    while (*words && !g_str_equal(*words, "--"))
        words++;
    if (!*words)
        return NULL;

    GStrv command = g_strdupv(words + 1);
    for (; *words; words++)
        g_clear_pointer(words, g_free);
    return command;
}

static gboolean resolve_app(char **app, GError **error)
{
    g_autofree char *typed = *app;
    g_autofree char *found = g_find_program_in_path(typed);

    *app = realpath(found ? found : typed, NULL);
    return *app || fail_errno(error, "--app %s", typed);
}

int profile_record_main(GStrv *words)
{
    g_auto(GStrv) command = take_command(*words);
    g_auto(WriteOptions) options = {0};
    g_autoptr(GError) error = NULL;
    g_autofree char *app = NULL;
    g_autofree char *socket = NULL;
    double limit_s = 0;
    Sharing sharing;
    const GOptionEntry own[] = {
        {"for", 0, 0, G_OPTION_ARG_DOUBLE, &limit_s,
         "Follow all of its processes, and end them after this long", "SECONDS"},
        {"app", 0, 0, G_OPTION_ARG_FILENAME, &app, "The program that the profile is of", "PATH"},
        {"socket", 0, G_OPTION_FLAG_HIDDEN, G_OPTION_ARG_FILENAME, &socket},
        {NULL},
    };
    g_autofree GOptionEntry *entries = write_options_entries(&options, own);
    const SubcommandHelp help = {
        "--output FILE -- COMMAND...",
        "Runs a command until it ends or you press Ctrl-C, and writes what it needed.\n"
        "It needs no daemon and no privilege.",
        "Examples:\n"
        "  preloadctl profile record --output gimp.profile --for 20 -- gimp\n"
        "  preloadctl profile record -o model.profile --include /models -- serve /models/a.gguf\n",
        entries,
    };

    if (!subcommand_take_options(&help, words, &error) ||
        !write_options_check(&options, &sharing, &error) || (app && !resolve_app(&app, &error)))
        return subcommand_misused("profile record", error);
    Subject subject = {command ? command : *words + 1, app, limit_s};
    if (!subject.command[0] || (command && (*words)[1]))
        fail(&error, "give the command to record after --");
    else if (!(limit_s >= 0 && limit_s < 1e9))
        fail(&error, "--for takes a number of seconds");
    if (error)
        return subcommand_misused("profile record", error);
    return record(&subject, &options, &sharing, &error) ? EXIT_SUCCESS : subcommand_fail(error);
}
