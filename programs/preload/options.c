#include "programs/preload/options.h"

#include <getopt.h>
#include <preload-plugin.h>
#include <unistd.h>

#include "build-config.h"
#include "server/protocol.h"
#include "util/error.h"

#define DEFAULT_NICE 15
#define DEBUG_VERBOSITY 9

enum {
    FLAG_SOCKET = 256,
    FLAG_PLUGIN_DIR,
    FLAG_DRY_RUN,
    FLAG_RECORD,
    FLAG_CHECK_CONFIG,
    FLAG_PRINT_SCHEMA,
    FLAG_PRINT_REFERENCE,
};

/* These go to getopt_long(), because command lines written for preload 0.6.4 may have -V9 or
 * --conf, and GOption takes neither. */
static const struct {
    int key; /* the short form, if it is a letter */
    const char *name, *value, *help;
} flags[] = {
    {'c', "conffile", "FILE", "Read this preload.yaml or preload.conf; '' for none"},
    {'s', "statefile", "FILE", "Keep what is learned here; '' for nowhere"},
    {'l', "logfile", "FILE", "Log here; '' for standard error"},
    {'f', "foreground", NULL, "Do not detach"},
    {'n', "nice", "N", "Add this to the nice level (default 15)"},
    {'V', "verbose", "N", "Log at this level, 0 to 10 (default 4)"},
    {'d', "debug", NULL, "The same as -l '' -f -V 9"},
    {FLAG_SOCKET, "socket", "PATH", "Listen here for preloadctl; '' for nowhere"},
    {FLAG_PLUGIN_DIR, "plugin-dir", "DIR", "Look here first for plugins; may be repeated"},
    {FLAG_DRY_RUN, "dry-run", NULL, "Learn and plan, but fetch nothing"},
    {FLAG_RECORD, "record", "FILE", "Write a trace of what happens"},
    {FLAG_CHECK_CONFIG, "check-config", NULL, "Print the configuration as YAML, or why it is bad"},
    {FLAG_PRINT_SCHEMA, "print-schema", NULL, "Print a JSON Schema of the configuration"},
    {FLAG_PRINT_REFERENCE, "print-reference", NULL, "Print every configuration key, as Markdown"},
    {'h', "help", NULL, "Print this help"},
    {'v', "version", NULL, "Print the version"},
};

static const char introduction[] =
    "Usage: preload [OPTION...]\n"
    "Learns which programs you start and what they read, and has it in memory first.\n\n";

static const char epilogue[] =
    "\nRoot's files:\n"
    "  " SYSCONF_DIR "/preload.yaml\n"
    "  " LOCALSTATE_DIR "/lib/preload/preload.state\n"
    "  " LOCALSTATE_DIR "/log/preload.log\n"
    "Any other user's are in ~/.config/preload and ~/.local/state/preload.\n\n"
    "Signals: HUP reloads and reopens the log, USR1 logs the state, USR2 saves it,\n"
    "and INT, QUIT and TERM save and exit.\n\n"
    "Exit status: 0 on success, 1 on failure or a bad configuration, 2 on bad usage.\n\n"
    "Examples:\n"
    "  preload -f -V 5                      watch it learn and fetch\n"
    "  preload -c new.yaml --check-config   check a configuration\n"
    "  preload --record usage.csv           keep a trace for `preloadctl replay`\n";

static gboolean has_letter(guint flag)
{
    return flags[flag].key < FLAG_SOCKET;
}

char *options_help(void)
{
    GString *help = g_string_new(introduction);

    for (guint i = 0; i < G_N_ELEMENTS(flags); i++) {
        g_autofree char *form = g_strjoin(" ", flags[i].name, flags[i].value, NULL);
        if (has_letter(i))
            g_string_append_printf(help, "  -%c, ", flags[i].key);
        else
            g_string_append(help, "      ");
        g_string_append_printf(help, "--%-17s%s\n", form, flags[i].help);
    }
    return g_string_free(g_string_append(help, epilogue), FALSE);
}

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

static gboolean take_path(char **path, const char *value)
{
    g_free(*path);
    *path = g_strdup(value);
    return TRUE;
}

static gboolean take_number(int *number, const char *flag, int least, GError **error)
{
    gint64 value = 0;

    if (!g_ascii_string_to_signed(optarg, 10, least, G_MAXINT16, &value, NULL))
        return fail(error, "%s takes a whole number%s, not '%s'", flag,
                    least == 0 ? " from 0 to 10" : "", optarg);
    *number = (int)value;
    return TRUE;
}

static gboolean take_flag(Options *options, GPtrArray *directories, int key, GError **error)
{
    switch (key) {
    case 'c':
        return take_path(&options->config_file, optarg);
    case 's':
        return take_path(&options->state_file, optarg);
    case 'l':
        return take_path(&options->log_file, optarg);
    case FLAG_SOCKET:
        return take_path(&options->socket, optarg);
    case FLAG_RECORD:
        return take_path(&options->record_file, optarg);
    case 'n':
        return take_number(&options->nice, "--nice", G_MININT16, error);
    case 'V':
        return take_number(&options->verbosity, "--verbose", 0, error);
    case 'd':
        options->foreground = TRUE;
        options->verbosity = DEBUG_VERBOSITY;
        return take_path(&options->log_file, "");
    case FLAG_PLUGIN_DIR:
        g_ptr_array_add(directories, g_strdup(optarg));
        return TRUE;
    default:
        options->foreground |= key == 'f';
        options->dry_run |= key == FLAG_DRY_RUN;
        options->check_config |= key == FLAG_CHECK_CONFIG;
        options->print_schema |= key == FLAG_PRINT_SCHEMA;
        options->print_reference |= key == FLAG_PRINT_REFERENCE;
        options->show_help |= key == 'h' || key == 'H';
        options->show_version |= key == 'v';
        return TRUE;
    }
}

/* `word` is the last one that getopt_long() finished with. */
static gboolean refuse_flag(int key, const char *word, GError **error)
{
    if (key == ':')
        return fail(error, "%s needs a value", word);
    if (optopt == 0)
        return fail(error, "unknown or ambiguous option %s", word);
    for (guint i = 0; i < G_N_ELEMENTS(flags); i++) {
        if (flags[i].key == optopt)
            return fail(error, "--%s takes no value", flags[i].name);
    }
    return fail(error, "unknown option -%c", optopt);
}

gboolean options_parse(Options *options, int argc, char **argv, GError **error)
{
    struct option words[G_N_ELEMENTS(flags) + 1] = {0};
    /* The colon leaves the error messages to us. -H is preload 0.6.4's other -h. */
    g_autoptr(GString) letters = g_string_new(":H");
    g_autoptr(GPtrArray) directories = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; i < G_N_ELEMENTS(flags); i++) {
        words[i] = (struct option){flags[i].name, flags[i].value != NULL, NULL, flags[i].key};
        if (has_letter(i))
            g_string_append_printf(letters, "%c%s", flags[i].key, flags[i].value ? ":" : "");
    }
    *options = (Options){.nice = DEFAULT_NICE, .verbosity = PRELOAD_LOG_NOTICE};
    for (int key; (key = getopt_long(argc, argv, letters->str, words, NULL)) != -1;) {
        if (key == ':' || key == '?')
            return refuse_flag(key, argv[optind - 1], error);
        if (!take_flag(options, directories, key, error))
            return FALSE;
    }
    if (optind < argc)
        return fail(error, "unexpected argument '%s'; commands go to preloadctl", argv[optind]);

    g_ptr_array_add(directories, NULL);
    options->plugin_directories = g_strdupv((GStrv)directories->pdata);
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
