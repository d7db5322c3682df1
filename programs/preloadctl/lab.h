/* The lab's commands, which need no daemon. Each returns the exit status. They run in preloadctl,
 * which has one thread. */
#pragma once

#include "programs/preloadctl/invocation.h"

int replay_run(const CtlInvocation *invocation);
int anonymize_run(const CtlInvocation *invocation);
int generate_run(const CtlInvocation *invocation);
