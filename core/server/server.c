#include "server/server.h"

#include <errno.h>
#include <glib-unix.h>
#include <math.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "autoclose.h"
#include "server/protocol.h"
#include "util/error.h"
#include "util/rate-limit.h"

/* Root and the daemon's own user have room even when others have filled theirs. */
#define MAX_CLIENTS 128
#define MAX_CLIENTS_PER_USER 16
/* A client has this long for each stretch of its request, and of the reply. Only a profile is a
 * request of more than one, and on a slow machine it is the daemon that needs the time. */
#define PATIENCE_MS 2000
#define STRETCH_BYTES (64 << 10)
/* With no descriptor to spare, the listener stays readable, and polling it would spin. */
#define REST_MS 100
/* A user may ask for work this many times at once, and then once in each interval. */
#define REQUEST_BURST 10
#define REQUEST_INTERVAL_S 6.0
#define NO_ROOM REPLY_ERROR "the daemon has too many clients; try again\n"

struct Server {
    char *path;
    int fd;
    guint source;
    GPtrArray *clients;
    GHashTable *rate_limits; /* RateLimit by uid, for the users who owe any time */
    RequestFunc handle;
    void *data;
};

struct Client {
    Server *server;
    int fd;
    uid_t uid;
    GString *buffer;
    gboolean replying;
    gsize sent;
    guint source, deadline;
};

static void stop_waiting(Client *client)
{
    g_clear_handle_id(&client->source, g_source_remove);
    g_clear_handle_id(&client->deadline, g_source_remove);
}

static void client_free(Client *client)
{
    /* The daemon is exiting, and this may be the answer to a last save. */
    if (client->replying && client->sent == 0)
        send(client->fd, client->buffer->str, client->buffer->len, MSG_NOSIGNAL);
    stop_waiting(client);
    close(client->fd);
    g_string_free(client->buffer, TRUE);
    g_free(client);
}

static gboolean hang_up(gpointer data)
{
    Client *client = data;

    g_ptr_array_remove_fast(client->server->clients, client);
    return G_SOURCE_REMOVE;
}

static void note_progress(Client *client, gsize before_bytes, gsize after_bytes)
{
    if (before_bytes / STRETCH_BYTES == after_bytes / STRETCH_BYTES)
        return;
    g_source_remove(client->deadline);
    client->deadline = g_timeout_add(PATIENCE_MS, hang_up, client);
}

static void await(Client *client, GIOCondition condition, GUnixFDSourceFunc ready)
{
    stop_waiting(client);
    client->source = g_unix_fd_add(client->fd, condition, ready, client);
    client->deadline = g_timeout_add(PATIENCE_MS, hang_up, client);
}

static gboolean on_writable(int fd, GIOCondition condition, gpointer data)
{
    Client *client = data;
    ssize_t count = send(fd, client->buffer->str + client->sent, client->buffer->len - client->sent,
                         MSG_NOSIGNAL);

    note_progress(client, client->sent, client->sent + (gsize)MAX(count, 0));
    client->sent += (gsize)MAX(count, 0);
    if (client->sent == client->buffer->len || (count < 0 && errno != EAGAIN))
        return hang_up(client);
    return G_SOURCE_CONTINUE;
}

static void send_reply(Client *client, const char *status, const char *body)
{
    g_string_printf(client->buffer, "%s%s\n", status, body);
    client->replying = TRUE;
    await(client, G_IO_OUT, on_writable);
}

void client_reply(Client *client, const char *json)
{
    send_reply(client, REPLY_OK, json);
}

void client_fail(Client *client, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *cause = g_strdup_vprintf(format, args);
    va_end(args);
    send_reply(client, REPLY_ERROR, cause);
}

uid_t client_uid(const Client *client)
{
    return client->uid;
}

gboolean client_is_trusted(const Client *client)
{
    return client->uid == 0 || client->uid == geteuid();
}

static gboolean owes_nothing(gpointer uid, gpointer limit, gpointer now_s)
{
    return rate_limit_wait_s(limit, *(double *)now_s, 0) == 0;
}

gboolean client_pass_rate_limit(Client *client)
{
    GHashTable *limits = client->server->rate_limits;
    double now_s = (double)g_get_monotonic_time() / G_USEC_PER_SEC;

    g_hash_table_foreach_remove(limits, owes_nothing, &now_s);
    RateLimit *limit = g_hash_table_lookup(limits, GUINT_TO_POINTER(client->uid));
    if (!limit) {
        limit = g_new0(RateLimit, 1);
        g_hash_table_insert(limits, GUINT_TO_POINTER(client->uid), limit);
    }

    double wait_s = rate_limit_wait_s(limit, now_s, (REQUEST_BURST - 1) * REQUEST_INTERVAL_S);
    if (wait_s > 0)
        client_fail(client, "too many requests; try again in %.0f s", ceil(wait_s));
    else
        rate_limit_charge(limit, now_s, REQUEST_INTERVAL_S);
    return wait_s == 0;
}

static gboolean on_readable(int fd, GIOCondition condition, gpointer data)
{
    Client *client = data;
    char bytes[STRETCH_BYTES];
    ssize_t count = recv(fd, bytes, sizeof bytes, 0);

    if (count <= 0)
        return count < 0 && errno == EAGAIN ? G_SOURCE_CONTINUE : hang_up(client);

    note_progress(client, client->buffer->len, client->buffer->len + (gsize)count);
    const char *newline = memchr(bytes, '\n', (size_t)count);
    g_string_append_len(client->buffer, bytes, newline ? newline - bytes : count);
    gsize limit_bytes = request_max_bytes(client->buffer->str, client_is_trusted(client));
    if (client->buffer->len > limit_bytes) {
        if (limit_bytes < request_max_bytes(client->buffer->str, TRUE))
            client_fail(client, "permission denied: 'import' needs root or the daemon's own user");
        else
            client_fail(client, "the request is over the limit of %zu bytes", limit_bytes);
        return G_SOURCE_REMOVE;
    }
    if (!newline)
        return G_SOURCE_CONTINUE;

    g_autoptr(GError) error = NULL;
    g_auto(GStrv) words = request_decode(client->buffer->str, client->buffer->len, &error);
    stop_waiting(client);
    if (words)
        client->server->handle(client->server->data, client, words);
    else
        client_fail(client, "%s", error->message);
    return G_SOURCE_REMOVE;
}

static gboolean has_room(const Server *server, uid_t uid)
{
    guint same_user = 0;

    for (guint i = 0; i < server->clients->len; i++)
        same_user += ((Client *)server->clients->pdata[i])->uid == uid;
    if (uid == 0 || uid == geteuid())
        return same_user < MAX_CLIENTS;
    return same_user < MAX_CLIENTS_PER_USER && server->clients->len < MAX_CLIENTS;
}

static gboolean listen_again(gpointer data);

static gboolean on_connection(int listener, GIOCondition condition, gpointer data)
{
    Server *server = data;
    int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    struct ucred peer;
    socklen_t size = sizeof peer;

    if (fd < 0) {
        server->source = g_timeout_add(REST_MS, listen_again, server);
        return G_SOURCE_REMOVE;
    }
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0 || !has_room(server, peer.uid)) {
        send(fd, NO_ROOM, strlen(NO_ROOM), MSG_NOSIGNAL);
        close(fd);
        return G_SOURCE_CONTINUE;
    }

    Client *client = g_new(Client, 1);
    *client = (Client){.server = server, .fd = fd, .uid = peer.uid, .buffer = g_string_new(NULL)};
    g_ptr_array_add(server->clients, client);
    await(client, G_IO_IN, on_readable);
    return G_SOURCE_CONTINUE;
}

static gboolean listen_again(gpointer data)
{
    Server *server = data;

    server->source = g_unix_fd_add(server->fd, G_IO_IN, on_connection, server);
    return G_SOURCE_REMOVE;
}

/* If a daemon is killed as it starts a helper, its socket stays open until that helper's exec. So
 * this waits for a first connection to be closed. Only a living daemon then takes a second. */
static gboolean has_listener(const char *path)
{
    autoclose int first = control_connect(path, NULL);

    if (first < 0)
        return FALSE;
    shutdown(first, SHUT_WR);
    poll(&(struct pollfd){first, POLLIN}, 1, PATIENCE_MS);
    autoclose int second = control_connect(path, NULL);
    return second >= 0;
}

/* A socket that nobody answers was left by a daemon that was killed. */
static gboolean clear_the_way(const char *path, GError **error)
{
    g_autofree char *directory = g_path_get_dirname(path);
    struct stat status;

    if (g_mkdir_with_parents(directory, 0755) < 0)
        return fail_errno(error, "cannot create %s", directory);
    if (lstat(path, &status) < 0)
        return TRUE;
    if (!S_ISSOCK(status.st_mode))
        return fail(error, "%s exists and is not a socket", path);
    if (!has_listener(path))
        return unlink(path) == 0 || fail_errno(error, "cannot replace %s", path);
    return fail(error, "another daemon is listening on %s; name a socket with --socket", path);
}

Server *server_new(const char *path, RequestFunc handle, void *data, GError **error)
{
    struct sockaddr_un address;

    if (!control_address(path, &address, error) || !clear_the_way(path, error))
        return NULL;

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    /* Each request is judged by its sender, so the socket is open to all. */
    mode_t mask = umask(0111);
    gboolean bound = fd >= 0 && bind(fd, (const struct sockaddr *)&address, sizeof address) == 0;
    umask(mask);
    if (!bound || listen(fd, MAX_CLIENTS) < 0) {
        fail_errno(error, "cannot listen on %s", path);
        close_if_open(&fd);
        return NULL;
    }

    Server *server = g_new(Server, 1);
    *server = (Server){
        .path = g_strdup(path),
        .fd = fd,
        .source = g_unix_fd_add(fd, G_IO_IN, on_connection, server),
        .clients = g_ptr_array_new_with_free_func((GDestroyNotify)client_free),
        .rate_limits = g_hash_table_new_full(NULL, NULL, NULL, g_free),
        .handle = handle,
        .data = data,
    };
    return server;
}

void server_free(Server *server)
{
    g_ptr_array_unref(server->clients);
    g_hash_table_unref(server->rate_limits);
    g_source_remove(server->source);
    close(server->fd);
    unlink(server->path);
    g_free(server->path);
    g_free(server);
}
