/* The events that have left the kernel's buffer and have yet to be handled. The main thread calls
 * these functions. While it is busy, a thread of this module keeps the buffer from filling up. */
#pragma once

#include "events.h"

#include <glib.h>

typedef struct Backlog Backlog;

/* `events_fd` is the kernel's ring buffer. Returns NULL, with errno set, on failure. */
Backlog *backlog_new(int events_fd);
void backlog_free(Backlog *backlog);

/* Takes in what the kernel holds, and returns whether any event is waiting. */
gboolean backlog_collect(Backlog *backlog);
guint backlog_length(const Backlog *backlog);

/* The oldest event, which is valid until the next call, or NULL. `size` includes its texts. */
const struct event *backlog_next(Backlog *backlog, gsize *size);
