/* The daemon as a Unix process: detaching, privileges, the heap and the service manager.
 * Only the main thread calls these. */
#pragma once

#include "programs/preload/options.h"

/* Opens /dev/null as any of 0, 1 and 2 that is closed, so that no other file is taken for one. */
void process_fill_standard_descriptors(void);

/* Forks. The parent exits once the child has called process_ready() or ended, with a status to
 * match, so that errors at start reach whoever ran the command. Returns a descriptor for
 * process_ready(), or -1. Call before any thread exists. */
int process_detach(GError **error);

/* Tells the parent, if `parent` is not -1, and the service manager. */
void process_ready(int parent);
void process_notify(const char *state);
/* The id of a source that feeds the service manager's watchdog, or 0 if there is none. */
guint process_start_watchdog(void);

/* Gives up the capabilities that no plugin needs. Call before any thread exists. */
void process_drop_capabilities(const Options *options);

void process_lower_priority(int adjustment);

void process_tune_heap(void);
/* Gives free memory back to the kernel, if many pages have been touched since it last did.
 * `page_faults` is where it keeps count. */
void process_return_memory(long *page_faults);
