/* The control socket. Anybody may connect, and no client can hold up the daemon or other clients.
 * Only the main thread uses it. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef struct Server Server;
typedef struct Client Client;

/* Must lead to exactly one client_reply() or client_fail(), now or later. */
typedef void (*RequestFunc)(void *data, Client *client, char *const *words);

Server *server_new(const char *path, RequestFunc handle, void *data, GError **error);
void server_free(Server *server);

/* By the kernel's word. */
uid_t client_uid(const Client *client);
/* Whether that is root or the daemon's own user. */
gboolean client_is_trusted(const Client *client);

/* Counts a request for work against its user's rate limit. If it comes too soon, this tells the
 * client so, and returns FALSE. */
gboolean client_pass_rate_limit(Client *client);

void client_reply(Client *client, const char *json);
void client_fail(Client *client, const char *format, ...) G_GNUC_PRINTF(2, 3);
