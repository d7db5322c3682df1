/* Saves the model as records, and loads it from them or from the history of preload 0.6.4. The host
 * calls the plugin on its main thread only. */
#pragma once

#include "model.h"

/* The plugin's save() and load(). */
int state_save(void *self);
int state_load(void *self, const char *tag, const struct preload_value *values, size_t count);
