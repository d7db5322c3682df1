/* What the profile commands do with a profile's file: describe it, and write it by the options that
 * `record` and `export` share. It runs in preloadctl. */
#pragma once

#include "programs/preloadctl/subcommand.h"
#include "programs/profiling/sharing.h"

/* `preloadctl profile show` */
int profile_show_run(const CtlInvocation *invocation);

gboolean is_standard_output(const char *path);

/* Checks the options, and fills in `sharing`, which borrows from them. */
gboolean write_options_check(const CtlInvocation *options, Sharing *sharing, GError **error);

/* Writes the profile, and says what it has and what was left out. */
gboolean profile_write_and_tell(Profile *profile, const CtlInvocation *options,
                                const LeftOut *left_out, GError **error);

/* The value of --root, which is "" for the machine's own. */
const char *profile_root(const CtlInvocation *options);
