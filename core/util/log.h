/* The process's log: standard error until log_open() names a file. Safe on any thread. Every
 * message becomes one line, with control characters escaped, and repeats are rate-limited. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>

/* Opens or reopens the log, creating its directory. NULL or "" is standard error. */
gboolean log_open(const char *path, GError **error);
void log_set_level(int level);
int log_level(void);
gboolean log_enabled(int level);

void log_at(int level, const char *format, ...) G_GNUC_PRINTF(2, 3);
void log_labelled(int level, const char *label, const char *format, va_list args)
    G_GNUC_PRINTF(3, 0);

/* Writes text that the user asked for, line by line, whatever the level and with no rate limit. */
void log_dump(const char *text);

#define log_error(...) log_at(PRELOAD_LOG_ERROR, __VA_ARGS__)
#define log_warning(...) log_at(PRELOAD_LOG_WARNING, __VA_ARGS__)
#define log_notice(...) log_at(PRELOAD_LOG_NOTICE, __VA_ARGS__)
#define log_info(...) log_at(PRELOAD_LOG_INFO, __VA_ARGS__)
#define log_debug(...) log_at(PRELOAD_LOG_DEBUG, __VA_ARGS__)
