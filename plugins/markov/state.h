/* The model as saved records, and the import of preload 0.6.4's. */
#pragma once

#include "model.h"

void state_save(const Model *model);
int state_load(Model *model, const char *tag, const struct preload_value *values, size_t count);
