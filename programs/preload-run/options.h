/* The command line of preload-run. commands/command_table.py says what each option means. */
#pragma once

#include <glib.h>

typedef struct {
    char *profile;
    gboolean check;
} Options;
