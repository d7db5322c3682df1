/* What the commands with options of their own share: reading those options, errors, and input and
 * output files. It runs in preloadctl, which has one thread. */
#pragma once

#include <glib.h>
#include <stdio.h>

#include "programs/preloadctl/client.h"

typedef struct {
    const char *arguments, *summary, *examples;
    const GOptionEntry *options;
} SubcommandHelp;

/* Leaves the command word and the other arguments in `argv`, for the caller to free. */
gboolean subcommand_take_options(const SubcommandHelp *help, GStrv *argv, GError **error);
GStrv subcommand_copy_arguments(int argc, char **argv);

void subcommand_warn(const char *message);
/* These print the error, and return the exit status. */
int subcommand_fail(const GError *error);
int subcommand_misused(const char *command, const GError *error);

/* These leave the value alone if `text` is NULL. */
gboolean subcommand_parse_size(const char *option, const char *text, guint64 *bytes,
                               GError **error);
gboolean subcommand_parse_count(const char *option, const char *text, guint64 least, guint64 most,
                                guint64 *count, GError **error);

/* "-" is standard input. */
typedef FILE Input;
Input *input_open(const char *path, GError **error);
void input_close(Input *input);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Input, input_close)

/* A file that replaces its old self only once it is complete. NULL or "-" is standard output. */
typedef struct Output Output;
/* These refuse the same file as `input`, which may be NULL. */
gboolean output_check(const char *path, Input *input, GError **error);
Output *output_open(const char *path, Input *input, GError **error);
gboolean output_write(Output *output, const GString *text);
gboolean output_commit(Output *output, GError **error);
void output_free(Output *output);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Output, output_free)
