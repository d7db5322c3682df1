/* The commands of `preloadctl profile` that have a file of their own. Each returns the exit status.
 * They run in preloadctl. */
#pragma once

#include "programs/preloadctl/profile-file.h"

int profile_record_run(const CtlInvocation *invocation);
int profile_export_run(const CtlInvocation *invocation);
int profile_import_run(const CtlInvocation *invocation);
int profile_warm_run(const CtlInvocation *invocation);
