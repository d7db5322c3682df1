/* Hears when a running app opens the first file of one of its choices, and has the rest fetched.
 * It watches just those files, which costs other processes nothing. It belongs to the main thread.
 */
#pragma once

#include "fetch/executor.h"
#include "machine/filesystems.h"
#include "policy/policy.h"

typedef struct ChoiceWatch ChoiceWatch;

/* `tick` must bring the pipeline's clock up to date. */
ChoiceWatch *choice_watch_new(Policy *policy, Executors *executors, const Filesystems *filesystems,
                              void (*tick)(void *data), void *data);
/* The executors must have been stopped. */
void choice_watch_free(ChoiceWatch *watch);
