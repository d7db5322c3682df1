/* What the profile commands do with a profile's file: describe it, and write it by the options that
 * `record` and `export` share. It runs in preloadctl. */
#pragma once

#include "programs/preloadctl/subcommand.h"
#include "programs/profiling/sharing.h"

/* `preloadctl profile show` */
int profile_show_main(GStrv *words);

/* The options of the two commands that write a profile. */
typedef struct {
    char *output, *root;
    GStrv included;
    gboolean keeps_personal, is_ahead, has_blocks, json;
} WriteOptions;

void write_options_clear(WriteOptions *options);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(WriteOptions, write_options_clear)

/* A command's own options, and then those. */
GOptionEntry *write_options_entries(WriteOptions *options, const GOptionEntry *own);
/* Checks them, makes their paths absolute, and fills in `sharing`, which borrows from them. */
gboolean write_options_check(WriteOptions *options, Sharing *sharing, GError **error);

/* Writes the profile, and says what it has and what was left out. */
gboolean profile_write_and_tell(Profile *profile, Output *output, const WriteOptions *options,
                                const LeftOut *left_out, GError **error);

/* Replaces the value of --root with the folder that it leads to, and NULL or "/" with "". */
gboolean profile_resolve_root(char **root, GError **error);
