/* The reasons for an app's rank, in words. */
#pragma once

#include "model.h"

void explain_app(Model *model, preload_app_id app);
