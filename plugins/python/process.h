/* Starts the process in which a script runs. Only the host's main thread uses it. */
#pragma once

#include <glib.h>

/* Both are as the plugin's options give them. Returns a socket to adapter.py, or -1. The process
 * ends by itself when that is closed, and is nobody's to wait for. */
int process_start(const char *interpreter, const char *user, GError **error);
