/* Works out which app comes next, as a softmax over weighted features of the model.
 * It is called on the host's main thread. */
#pragma once

#include "model.h"

/* Valid until the next call or event. */
const Ranking *model_ranking(Model *model, double time_s);
