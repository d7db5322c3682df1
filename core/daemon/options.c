#include "daemon/options.h"

#include <preload-plugin.h>
#include <unistd.h>

#include "build-config.h"
#include "control/protocol.h"
#include "util/error.h"

#define DEFAULT_NICE 15
#define DEBUG_VERBOSITY 9
#define MAX_VERBOSITY 10

static const char description[] =
    "Root's files are " SYSCONF_DIR "/preload.yaml, " LOCALSTATE_DIR "/lib/preload/preload.state\n"
    "and " LOCALSTATE_DIR "/log/preload.log. Any other user's are in ~/.config/preload and\n"
    "~/.local/state/preload.\n\n"
    "Signals: HUP reloads and reopens the log, USR1 logs the state, USR2 saves it,\n"
    "and INT, QUIT and TERM save and exit.\n\n"
    "Exit status: 0 on success, 1 on failure or a bad configuration, 2 on bad usage.\n\n"
    "Examples:\n"
    "  preload -f -V 5                      watch it learn and fetch\n"
    "  preload -c new.yaml --check-config   check a configuration\n"
    "  preload --record usage.csv           keep a trace for `preloadctl replay`\n";

static char *user_state_file(const char *name)
{
    const char *base = g_getenv("XDG_STATE_HOME");

    if (base && g_path_is_absolute(base))
        return g_build_filename(base, "preload", name, NULL);
    return g_build_filename(g_get_home_dir(), ".local", "state", "preload", name, NULL);
}

/* The daemon leaves its working directory, so paths are fixed first. */
static void make_absolute(char **path)
{
    if (!*path || !**path || g_path_is_absolute(*path))
        return;

    g_autofree char *relative = *path;
    g_autofree char *directory = g_get_current_dir();
    *path = g_build_filename(directory, relative, NULL);
}

static void fill_defaults(Options *options)
{
    gboolean root = geteuid() == 0;

    options->config_directory =
        root ? g_strdup(SYSCONF_DIR) : g_build_filename(g_get_user_config_dir(), "preload", NULL);
    if (!options->state_file)
        options->state_file = root ? g_strdup(LOCALSTATE_DIR "/lib/preload/preload.state")
                                   : user_state_file("preload.state");
    if (!options->log_file && options->foreground && isatty(STDERR_FILENO))
        options->log_file = g_strdup("");
    if (!options->log_file)
        options->log_file =
            root ? g_strdup(LOCALSTATE_DIR "/log/preload.log") : user_state_file("preload.log");
    options->socket_named = options->socket != NULL;
    if (!options->socket)
        options->socket = control_default_socket();

    make_absolute(&options->config_file);
    make_absolute(&options->state_file);
    make_absolute(&options->log_file);
    make_absolute(&options->socket);
    make_absolute(&options->record_file);
}

gboolean options_parse(Options *options, int argc, char **argv, GError **error)
{
    gboolean debug = FALSE;
    const GOptionEntry entries[] = {
        {"conffile", 'c', 0, G_OPTION_ARG_FILENAME, &options->config_file,
         "Read this preload.yaml or preload.conf; '' for none", "FILE"},
        {"statefile", 's', 0, G_OPTION_ARG_FILENAME, &options->state_file,
         "Keep what is learned here; '' for nowhere", "FILE"},
        {"logfile", 'l', 0, G_OPTION_ARG_FILENAME, &options->log_file,
         "Log here; '' for standard error", "FILE"},
        {"foreground", 'f', 0, G_OPTION_ARG_NONE, &options->foreground, "Do not detach", NULL},
        {"nice", 'n', 0, G_OPTION_ARG_INT, &options->nice,
         "Add this to the nice level (default 15)", "N"},
        {"verbose", 'V', 0, G_OPTION_ARG_INT, &options->verbosity,
         "Log at this level, 0 to 10 (default 4)", "N"},
        {"debug", 'd', 0, G_OPTION_ARG_NONE, &debug, "The same as -l '' -f -V 9", NULL},
        {"version", 'v', 0, G_OPTION_ARG_NONE, &options->show_version, "Print the version", NULL},
        {"socket", 0, 0, G_OPTION_ARG_FILENAME, &options->socket, "Listen here for preloadctl",
         "PATH"},
        {"plugin-dir", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &options->plugin_directories,
         "Look here first for plugins; may be repeated", "DIR"},
        {"dry-run", 0, 0, G_OPTION_ARG_NONE, &options->dry_run, "Learn and plan, but fetch nothing",
         NULL},
        {"record", 0, 0, G_OPTION_ARG_FILENAME, &options->record_file,
         "Write a trace of what happens", "FILE"},
        {"check-config", 0, 0, G_OPTION_ARG_NONE, &options->check_config,
         "Print the effective configuration as YAML, or why it is bad", NULL},
        {"print-schema", 0, 0, G_OPTION_ARG_NONE, &options->print_schema,
         "Print a JSON Schema of the configuration", NULL},
        {"print-reference", 0, 0, G_OPTION_ARG_NONE, &options->print_reference,
         "Print every configuration key, as Markdown", NULL},
        {0},
    };
    g_autoptr(GOptionContext) context = g_option_context_new(NULL);

    *options = (Options){.nice = DEFAULT_NICE, .verbosity = PRELOAD_LOG_NOTICE};
    g_option_context_set_summary(
        context, "Learns which programs you start and what they read, and has it in memory first.");
    g_option_context_set_description(context, description);
    g_option_context_add_main_entries(context, entries, NULL);
    if (!g_option_context_parse(context, &argc, &argv, error))
        return FALSE;
    if (argc > 1)
        return fail(error, "unexpected argument '%s'", argv[1]);
    if (options->verbosity < 0 || options->verbosity > MAX_VERBOSITY)
        return fail(error, "--verbose must be from 0 to %d", MAX_VERBOSITY);
    if (debug) {
        options->foreground = TRUE;
        options->verbosity = DEBUG_VERBOSITY;
        options->log_file = options->log_file ? options->log_file : g_strdup("");
    }
    fill_defaults(options);
    return TRUE;
}

void options_clear(Options *options)
{
    g_free(options->config_file);
    g_free(options->config_directory);
    g_free(options->state_file);
    g_free(options->log_file);
    g_free(options->socket);
    g_free(options->record_file);
    g_strfreev(options->plugin_directories);
}
