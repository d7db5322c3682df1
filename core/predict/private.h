/* Shared by the files of this folder. */
#pragma once

#include "predict/pipeline.h"

void predictor_free(Predictor *predictor);
void predictor_observe(Predictor *predictor, const struct preload_event *event);
void predictor_predict(const Pipeline *pipeline, Predictor *predictor);

/* An event of the present moment. `app` may be NULL. */
struct preload_event pipeline_event(const Pipeline *pipeline, guint type, const App *app);
void pipeline_send(Pipeline *pipeline, const struct preload_event *event, uid_t uid);

/* Forgets what has faded, or is beyond the bounds on the model. */
void pipeline_prune(Pipeline *pipeline);
