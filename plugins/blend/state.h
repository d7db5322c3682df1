/* Saves the model as records, and loads it from them. The host calls the plugin on its main thread
 * only. */
#pragma once

#include "model.h"

void state_save(const Model *model);
int state_load(Model *model, const char *tag, const struct preload_value *values, size_t count);
