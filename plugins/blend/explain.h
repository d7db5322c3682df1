/* Puts the reasons for an app's rank into words. The host calls the plugin on its main thread
 * only. */
#pragma once

#include "model.h"

void explain_app(Model *model, preload_app_id app);
