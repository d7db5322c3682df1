/* Sending events, calling predictors and removing apps and files, for the parts of the Pipeline.
 * For the main thread. */
#pragma once

#include "pipeline/pipeline.h"

void predictor_free(Predictor *predictor);
void predictor_observe(Predictor *predictor, const struct preload_event *event);
void predictor_predict(const Pipeline *pipeline, Predictor *predictor);

/* An event of the present moment. `app` may be NULL. */
static inline struct preload_event pipeline_event(const Pipeline *pipeline, guint type,
                                                  const App *app)
{
    return (struct preload_event){
        .struct_size = sizeof(struct preload_event),
        .type = type,
        .time_s = pipeline->clock.model_s,
        .wall_s = pipeline->clock.wall_s,
        .app = app ? app->id : 0,
        .starts = app ? app->starts : 0,
    };
}

void pipeline_send(Pipeline *pipeline, const struct preload_event *event, uid_t uid);
/* Tells the predictors, and leaves the app's files and the kept sections to the caller. */
void pipeline_remove_app(Pipeline *pipeline, App *app);
/* Removes the files that nothing holds, unless predictors were told of them after `recent` by an
 * app that is still known. Returns whether predictors knew any of them. */
gboolean pipeline_remove_files(Pipeline *pipeline, guint32 recent);
/* Takes an app out of the catalog and every predictor. Its files go later, if nothing needs them.
 */
void pipeline_drop_app(Pipeline *pipeline, App *app);
