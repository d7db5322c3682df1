/* The services that plugins call. Private to this folder. */
#pragma once

#include "plugin/instance.h"

void host_init(struct preload_host *host);
/* For the values of Instance.watches. */
void host_free_watch(gpointer watch);

/* The cause last given to fail() on this thread, once. */
char *host_take_cause(void);
