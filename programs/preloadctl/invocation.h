/* The command line of preloadctl. commands/command_table.py says what each option means, and which
 * commands take it. It never changes once it has been read. */
#pragma once

#include "programs/commands/command-line.h"

typedef struct {
    const CommandRow *command;
    GStrv arguments;
    char *socket; /* NULL for the user's own daemon, or else the system's */
    char *output, *html;
    gboolean json, all, undo, verbose, files;

    /* measure */
    int runs, settle_ms;
    GStrv compared;

    /* profile */
    char *root, *app;
    GStrv included;
    gboolean keeps_personal, is_ahead, has_blocks, is_quiet;
    double limit_s, patience_s;

    /* replay */
    GStrv predictors, plugin_directories, settings;
    char *conffile, *disk, *time_unit, *csv, *launches;
    guint64 budget_bytes, memory_bytes, stream_bytes, app_bytes;
    double warm_up_s;
    gboolean has_only_starts, one_stream, every_cycle, curve;

    /* anonymize and generate */
    char *key_file;
    guint64 seed, events;
    int users, apps, days;
    gboolean has_no_uses;
} CtlInvocation;
