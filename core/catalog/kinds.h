/* Which of an app's footprints a launch teaches. A launch is evidence only about its own kind, and
 * about the helpers that the app always starts. For the main thread. */
#pragma once

#include "catalog/learning.h"

/* Every real start teaches the usual footprint, and a hand-over only its own. */
static inline LaunchKind launch_main_kind(LaunchKind kind)
{
    return kind == LAUNCH_HANDOVER ? LAUNCH_HANDOVER : LAUNCH_USUAL;
}

void app_learn(App *app, Catalog *catalog, const ObservedLaunch *launch, double wall_s);

/* Whether there is more to learn about launches of this kind. */
gboolean app_wants_trace(const App *app, LaunchKind kind, guint in_progress, double wall_s);

/* Whether all of the footprint's recent launches started the helper, as a wrapper's do. A terminal
 * starts an app only now and then. */
gboolean footprint_always_starts(const Footprint *footprint, const Catalog *catalog,
                                 const App *helper);

/* Whether the app makes way for the other, which it always starts and is most of what it needs. */
gboolean app_wraps(const App *app, const Catalog *catalog, const App *other);
