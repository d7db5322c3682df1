/* The command line of preload-boot, which commands/command_table.py describes. */
#pragma once

typedef struct {
    char *path;
    const char *old_path; /* NULL if the path was given */
    char *root;
    double quiet_s, limit_s, slow_ms;
} Options;
