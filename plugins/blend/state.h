/* Saves the model as records, and loads it from them. The host calls the plugin on its main thread
 * only. */
#pragma once

#include "model.h"

/* The plugin's save() and load(). */
int state_save(void *self);
int state_load(void *self, const char *tag, const struct preload_value *values, size_t count);
