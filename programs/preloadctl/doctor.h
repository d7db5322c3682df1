/* `preloadctl doctor`: checks the machine and the daemon, and says what to fix. It runs in
 * preloadctl. */
#pragma once

#include "programs/preloadctl/client.h"

/* Checks the kernel, privileges, disks, memory and configuration, and gives a fix for each finding.
 * It needs no daemon. The exit status is 1 if it finds a problem. */
int doctor_run(const CtlInvocation *invocation);
