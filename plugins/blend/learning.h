/* Updates the model from events. It learns a launch as it had to predict it: from the situation at
 * the start of that cycle, and once a cycle for each app. It is called on the host's main thread.
 */
#pragma once

#include "model.h"

void model_observe(Model *model, const struct preload_event *event);
