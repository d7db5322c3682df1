/* The services that plugins call. Private to this folder. */
#pragma once

#include "plugin/instance.h"

void host_init(struct preload_host *host);

/* The cause last given to fail() on this thread, once. */
char *host_take_cause(void);
