/* Parses the daemon's command line (thesis 5.6), with defaults for root or for an ordinary user.
 * The main thread does so once, and the options never change afterwards. */
#pragma once

#include <glib.h>

typedef struct {
    /* Absolute, or empty for none. */
    char *config_file; /* NULL to look in config_directory */
    char *config_directory;
    char *state_file;
    char *log_file;
    char *socket;
    gboolean socket_named;
    char *record_file; /* may be NULL */
    GStrv plugin_directories;

    gboolean foreground;
    int nice;
    int verbosity;
    gboolean dry_run;
    gboolean show_help, show_version, check_config, print_schema, print_reference;
} Options;

char *options_help(void);
gboolean options_parse(Options *options, int argc, char **argv, GError **error);
void options_clear(Options *options);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Options, options_clear)
