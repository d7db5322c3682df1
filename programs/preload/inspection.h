/* Looks at an app's files just after a launch, while they are cached, to note each file's version
 * and where its metadata lies. It listens to the pipeline on the main thread. */
#pragma once

#include "policy/prefetcher.h"

typedef struct Inspector Inspector;

Inspector *inspector_new(Prefetcher *prefetcher);
void inspector_free(Inspector *inspector);
