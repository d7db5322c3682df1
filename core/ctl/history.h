/* `preloadctl report`: what the last weeks have saved and missed. It runs in preloadctl. */
#pragma once

#include "ctl/client.h"

int history_run(const Invocation *invocation);

/* The sentences with which `status` opens. */
char *history_summary(JsonNode *status);
