/* Fetches at once what predictors reply to an event, which is mostly the app that is starting, and
 * books each launch. It listens to the pipeline on the main thread. */
#pragma once

#include "policy/prefetcher.h"

typedef struct Launches Launches;

Launches *launches_new(Prefetcher *prefetcher);
/* The executors must have been stopped. */
void launches_free(Launches *launches);
