/* The daemon's command line (thesis 5.6), which commands/command_table.py describes. The main
 * thread reads it once, and the options never change afterwards. */
#pragma once

#include "programs/commands/command-line.h"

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
    gboolean check_config, print_schema, print_reference;
} Options;

/* Adds the default paths, for root or for an ordinary user, and makes all paths absolute. */
void options_fill_defaults(Options *options);
void options_clear(Options *options);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Options, options_clear)
