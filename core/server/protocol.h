/* What passes over the control socket. A request is one line of percent-escaped words. The reply is
 * "ok", a newline and JSON, or "error", a newline and the cause; then the daemon hangs up. It keeps
 * no state of its own, so any thread may call it. */
#pragma once

#include <glib.h>
#include <sys/un.h>

#define REQUEST_MAX_BYTES 32768
#define REQUEST_MAX_WORDS 8
#define REPLY_OK "ok\n"
#define REPLY_ERROR "error\n"
#define SYSTEM_SOCKET "/run/preload/preload.sock"

/* The limit for a request that begins so. An import has a whole profile as its one word. */
gsize request_max_bytes(const char *start, gboolean is_trusted);

char *request_encode(const char *const *words);
/* `line` is without its newline, and may hold any bytes. */
GStrv request_decode(const char *line, gsize length, GError **error);

/* Where the calling user's own daemon listens, unless told otherwise. */
char *control_default_socket(void);
gboolean control_address(const char *path, struct sockaddr_un *address, GError **error);
/* A connected socket, or -1. */
int control_connect(const char *path, GError **error);
