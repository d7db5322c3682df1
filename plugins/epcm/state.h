/* Saves the model as records, and loads it from them. The host calls the plugin on its main thread
 * only. */
#pragma once

#include "stream.h"

void state_save(const Model *model, const struct preload_host *host);
int state_load(Model *model, const struct preload_host *host, const char *tag,
               const struct preload_value *values, size_t count);
