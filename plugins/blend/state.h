/* The model as saved records. */
#pragma once

#include "model.h"

void state_save(const Model *model);
int state_load(Model *model, const char *tag, const struct preload_value *values, size_t count);
