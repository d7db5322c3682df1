/* How often each ordinary user may ask for work. It gets a clock, and belongs to the main thread.
 */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef struct Allowances Allowances;

Allowances *allowances_new(void);
void allowances_free(Allowances *allowances);

/* Counts a request and returns 0, or returns the seconds until the user may make one. */
double allowances_take(Allowances *allowances, uid_t uid, double now_s);
