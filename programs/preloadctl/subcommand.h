/* What the commands that work on files share: errors, and input and output. It runs in preloadctl,
 * which has one thread. */
#pragma once

#include <glib.h>
#include <stdio.h>

#include "programs/preloadctl/client.h"

/* Prints the error, and returns the exit status. */
int subcommand_fail(const GError *error);

/* "-" is standard input. */
typedef FILE Input;
Input *input_open(const char *path, GError **error);
void input_close(Input *input);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Input, input_close)
/* Whether the path leads to the regular file that is being read. `input` may be NULL. */
gboolean input_is_file(Input *input, const char *path);

/* A file that replaces its old self only once it is complete. NULL or "-" is standard output. */
typedef struct Output Output;
/* These refuse the same file as `input`, which may be NULL. */
gboolean output_check(const char *path, Input *input, GError **error);
Output *output_open(const char *path, Input *input, GError **error);
gboolean output_write(Output *output, const GString *text);
gboolean output_commit(Output *output, GError **error);
void output_free(Output *output);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Output, output_free)
