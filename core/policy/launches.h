/* Fetches at once what predictors reply to an event, which is mostly the app that is starting, and
 * books each launch. It belongs to the main thread. */
#pragma once

#include "policy/prefetcher.h"

typedef struct Launches Launches;

Launches *launches_new(Prefetcher *prefetcher);
/* Every job must have come back. */
void launches_free(Launches *launches);

/* Call this once the predictors have replied to the event. */
void launches_note_event(Launches *launches, const struct preload_event *event, uid_t uid);

/* Whether an app has been read from the disk as it started, since the last call. */
gboolean launches_take_reading(Launches *launches);

/* The app has opened the first file of a choice: see catalog/choices.h. Unless it `is_sure` that it
 * was the app, that is fetched and no saving is booked. */
void launches_fetch_choice(Launches *launches, const App *app, const Footprint *choice,
                           gboolean is_sure);
