/* Whether a package manager is at work. What it is about to replace is not worth fetching, and it
 * needs the disk. For the main thread. */
#pragma once

#include "config/config.h"

typedef struct Installers Installers;

Installers *installers_new(void);
void installers_free(Installers *installers);

/* The name of a running program of system.installers, or NULL. */
char *installers_find(Installers *installers, const Config *config, double now_s);
