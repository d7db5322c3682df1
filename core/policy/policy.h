/* Policy decides what to fetch and to hold, and when. This joins its parts: the governor says how
 * much, speculation and launches say what, and holding keeps it. One thread uses all of it. */
#pragma once

#include "policy/launches.h"
#include "policy/speculation.h"

typedef struct {
    Prefetcher *prefetcher;
    Governor governor;
    Holding *holding;
    Speculation *speculation;
    Launches *launches;
    char *restraint;          /* the machine's reason not to speculate, or NULL */
    gboolean knows_restraint; /* it has been looked for in this cycle */
} Policy;

/* Takes the prefetcher. */
Policy *policy_new(Prefetcher *prefetcher);
/* Every job must have come back. */
void policy_free(Policy *policy);

/* An Observer.replied, whose data is the policy. */
void policy_note_event(void *data, const struct preload_event *event, uid_t uid);

/* Brings the budget up to date, and lets go of memory that is needed. The clock calls this. */
void policy_wake(Policy *policy);

/* A cycle is this, then the pipeline's forecasts, and then policy_speculate_if_due(). */
void policy_begin_cycle(Policy *policy);
/* Looks at most once in a cycle. Returns Policy.restraint. */
const char *policy_find_restraint(Policy *policy);

/* The data of these is the policy. */

/* Fetches by the last forecasts, if that is worth it and nothing restrains it. */
void policy_speculate_if_due(void *data);
/* What was planned is out of date. */
void policy_drop_plan(void *data);
/* Drops the plan, and fetches by a new one at once. */
void policy_replan(void *data);
