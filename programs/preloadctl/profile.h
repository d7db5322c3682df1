/* `preloadctl profile` and its five commands. Each takes its words with "profile COMMAND" as the
 * first, and returns the exit status. They run in preloadctl. */
#pragma once

#include "programs/preloadctl/lab-shared.h"
#include "programs/profiling/sharing.h"

int profile_main(int argc, char **argv);

int profile_record_main(GStrv *words);
int profile_export_main(GStrv *words);
int profile_import_main(GStrv *words);
int profile_warm_main(GStrv *words);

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
