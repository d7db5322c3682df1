#include "programs/preloadctl/client.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "autoclose.h"
#include "programs/commands/command-line.h"
#include "server/protocol.h"
#include "util/error.h"

/* The longer wait is for the requests that wait for a disk. */
#define REPLY_TIMEOUT_S 30
#define DISK_TIMEOUT_S 300

static int connect_to_daemon(const CtlInvocation *invocation, GError **error)
{
    g_autofree char *own = control_default_socket();
    int fd = invocation->socket ? -1 : control_connect(own, NULL);

    if (fd < 0)
        fd = control_connect(invocation->socket ? invocation->socket : SYSTEM_SOCKET, error);
    if (fd < 0 && error && *error)
        (*error)->code = CORE_ERROR_UNAVAILABLE;
    return fd;
}

static gboolean exchange(int fd, const char *const *words, GString *reply, GError **error)
{
    static const char *const slow[] = {"warm",       "explain", "save",       "forget",
                                       "forget-all", "import",  "always",     "never",
                                       "never-all",  "export",  "export-all", NULL};
    const struct timeval timeout = {.tv_sec = g_strv_contains(slow, words[0]) ? DISK_TIMEOUT_S
                                                                              : REPLY_TIMEOUT_S};
    g_autofree char *request = request_encode(words);
    char buffer[65536];
    ssize_t count = 0;

    if (strlen(request) > request_max_bytes(request, TRUE))
        return fail(error, "the request is over the limit of %zu bytes",
                    request_max_bytes(request, TRUE));
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    /* The daemon may refuse a long request before its end, and has then said why. */
    if (send(fd, request, strlen(request), MSG_NOSIGNAL) < 0 && errno != EPIPE &&
        errno != ECONNRESET)
        return fail_errno(error, "cannot send to the daemon");
    while ((count = recv(fd, buffer, sizeof buffer, 0)) > 0)
        g_string_append_len(reply, buffer, count);
    if (count < 0 && errno == EAGAIN) {
        g_set_error(error, CORE_ERROR, CORE_ERROR_UNAVAILABLE, "the daemon did not answer in %d s",
                    (int)timeout.tv_sec);
        return FALSE;
    }
    return count == 0 || g_str_has_prefix(reply->str, REPLY_ERROR) ||
           fail_errno(error, "no answer from the daemon");
}

JsonNode *client_ask(const CtlInvocation *invocation, const char *const *words, GError **error)
{
    g_autoptr(GString) reply = g_string_new(NULL);
    autoclose int fd = connect_to_daemon(invocation, error);

    if (fd < 0 || !exchange(fd, words, reply, error))
        return NULL;

    JsonNode *node = g_str_has_prefix(reply->str, REPLY_OK)
                         ? json_from_string(reply->str + strlen(REPLY_OK), NULL)
                         : NULL;
    if (g_str_has_prefix(reply->str, REPLY_ERROR))
        fail(error, "%s", g_strchomp(reply->str + strlen(REPLY_ERROR)));
    else if (!node)
        fail(error, "the daemon hung up without a whole answer");
    return node;
}

JsonNode *client_ask_about(const CtlInvocation *invocation, const char *command, const char *app,
                           const char *extra, GError **error)
{
    g_autofree char *found = strchr(app, '/') ? g_strdup(app) : g_find_program_in_path(app);
    g_autofree char *path =
        found || g_str_equal(command, "forget") ? realpath(found ? found : app, NULL) : NULL;

    /* A file that is to be forgotten may have been deleted. */
    if (!path && strchr(app, '/') && g_str_equal(command, "forget"))
        path = g_canonicalize_filename(app, NULL);
    return client_ask(invocation, (const char *[]){command, app, path ? path : app, extra, NULL},
                      error);
}

int client_complain(const GError *error)
{
    gboolean absent = g_error_matches(error, CORE_ERROR, CORE_ERROR_UNAVAILABLE);
    g_autofree char *text =
        g_strconcat(error->message, absent ? "; is preload running?" : "", NULL);

    program_say_lines(text);
    return absent ? EXIT_NO_DAEMON : EXIT_FAILURE;
}

void print_json(JsonNode *node)
{
    g_autofree char *text = json_to_string(node, TRUE);

    puts(text);
}
