/* `preloadctl report`: what the last weeks have saved and missed. It runs in preloadctl. */
#pragma once

#include "programs/preloadctl/client.h"

int history_run(const CtlInvocation *invocation);

/* The sentences with which `status` opens. */
char *history_summary(JsonNode *status);
