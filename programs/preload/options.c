#include "programs/preload/options.h"

#include <unistd.h>

#include "build-config.h"
#include "server/protocol.h"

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

void options_fill_defaults(Options *options)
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

void options_clear(Options *options)
{
    g_free(options->config_directory);
    command_line_clear(options);
}
