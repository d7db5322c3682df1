/* What status.c needs until it has moved to daemon/. */
#pragma once

#include "control/apps.h"
#include "daemon/daemon.h"
