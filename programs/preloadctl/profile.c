/* Chooses among the profile commands. */
#include "programs/preloadctl/profile.h"

#include <stdlib.h>

#include "programs/preloadctl/profile-commands.h"
#include "util/error.h"

static const char usage[] =
    "Usage: preloadctl profile COMMAND\n\n"
    "A profile is a text file that says what an app needs. It is made on one machine and used\n"
    "on another. Each command has its own --help.\n\n"
    "  record --output FILE -- COMMAND...     Run a command, and write what it needed\n"
    "  export APP...|--all --output FILE      Write what the daemon has learned\n"
    "  import FILE...                         Give profiles to the daemon\n"
    "  warm FILE... [--root DIR]              Fetch what they name, and wait for it\n"
    "  show FILE                              Check a profile, and say what it has\n\n"
    "Only export and import need a daemon.\n";

static int run_command(int (*run)(GStrv *words), int argc, char **argv, int word)
{
    g_auto(GStrv) words = g_new0(char *, argc);
    guint count = 0;

    words[count++] = g_strconcat("profile ", argv[word], NULL);
    for (int i = 1; i < argc; i++) {
        if (i != word)
            words[count++] = g_strdup(argv[i]);
    }
    int status = run(&words);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    subcommand_warn("cannot write the output");
    return EXIT_FAILURE;
}

int profile_main(int argc, char **argv)
{
    static const struct {
        const char *name;
        int (*run)(GStrv *words);
    } commands[] = {
        {"record", profile_record_main}, {"export", profile_export_main},
        {"import", profile_import_main}, {"warm", profile_warm_main},
        {"show", profile_show_main},
    };
    g_autoptr(GError) error = NULL;
    gboolean wants_help = FALSE;
    int word = 1;

    for (; word < argc && argv[word][0] == '-'; word += g_str_equal(argv[word], "--socket") ? 2 : 1)
        wants_help |= g_str_equal(argv[word], "--help") || g_str_equal(argv[word], "-h");
    for (guint i = 0; word < argc && i < G_N_ELEMENTS(commands); i++) {
        if (g_str_equal(argv[word], commands[i].name))
            return run_command(commands[i].run, argc, argv, word);
    }
    if (wants_help)
        return fputs(usage, stdout) < 0;
    if (word < argc)
        fail(&error, "unknown command: profile %s", argv[word]);
    else
        fail(&error, "profile takes record, export, import, warm or show");
    return subcommand_misused("profile", error);
}
