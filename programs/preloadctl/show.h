/* The daemon's replies, for a person to read. */
#pragma once

#include "programs/preloadctl/client.h"

void show_status(JsonNode *status);
void show_verbose_status(JsonNode *status);
void show_plugins(JsonNode *plugins);
void show_explanation(JsonNode *app);
void show_warmed(JsonNode *reply);
void show_saved(JsonNode *reply);
void show_reloaded(JsonNode *reply);
void show_paused(JsonNode *reply);
void show_always(JsonNode *reply);
void show_never(JsonNode *reply);
void show_forgotten(JsonNode *reply);

/* The status as Prometheus text. */
void show_metrics(JsonNode *status);
