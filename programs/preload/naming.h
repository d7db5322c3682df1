/* Has a worker look apps up in their users' menus, and gives them the names that it finds. It
 * belongs to the main thread. */
#pragma once

#include "fetch/executor.h"
#include "scan/scanners.h"

typedef struct Namer Namer;

/* It answers Scanners.find_names from then on. */
Namer *namer_new(Scanners *scanners, Executors *executors);
/* The executors must have been stopped. */
void namer_free(Namer *namer);
