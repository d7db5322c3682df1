#include "server/protocol.h"

#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "autoclose.h"
#include "profile/profile.h"
#include "util/error.h"
#include "util/text.h"

#define CONNECT_TIMEOUT_S 5

gsize request_max_bytes(const char *start, gboolean is_trusted)
{
    gboolean is_import = strncmp(start, "import ", strlen("import ")) == 0;

    return is_trusted && is_import ? 3 * PROFILE_MAX_BYTES : REQUEST_MAX_BYTES;
}

char *request_encode(const char *const *words)
{
    GString *line = g_string_new(NULL);

    for (; *words; words++) {
        text_append_word(line, *words);
        g_string_append_c(line, words[1] ? ' ' : '\n');
    }
    return g_string_free(line, FALSE);
}

GStrv request_decode(const char *line, gsize length, GError **error)
{
    g_autofree char *text = g_strndup(line, length);
    g_auto(GStrv) words = g_strsplit(text, " ", REQUEST_MAX_WORDS + 1);
    gboolean sound = length > 0 && strlen(text) == length;

    if (g_strv_length(words) > REQUEST_MAX_WORDS) {
        fail(error, "a request has at most %d words", REQUEST_MAX_WORDS);
        return NULL;
    }
    for (char **word = words; sound && *word; word++)
        sound = text_decode_word(*word);
    if (!sound) {
        fail(error, "the request is empty, or has a NUL or a bad %% escape");
        return NULL;
    }
    return g_steal_pointer(&words);
}

char *control_default_socket(void)
{
    if (geteuid() == 0)
        return g_strdup(SYSTEM_SOCKET);
    return g_build_filename(g_get_user_runtime_dir(), "preload", "preload.sock", NULL);
}

gboolean control_address(const char *path, struct sockaddr_un *address, GError **error)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (g_strlcpy(address->sun_path, path, sizeof address->sun_path) < sizeof address->sun_path)
        return TRUE;
    return fail(error, "the socket path %s is longer than the kernel's limit of %zu bytes", path,
                sizeof address->sun_path - 1);
}

int control_connect(const char *path, GError **error)
{
    const struct timeval timeout = {.tv_sec = CONNECT_TIMEOUT_S};
    struct sockaddr_un address;

    if (!control_address(path, &address, error))
        return -1;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0 &&
        connect(fd, (const struct sockaddr *)&address, sizeof address) == 0)
        return fd;
    fail_errno(error, "cannot reach the daemon at %s", path);
    close_if_open(&fd);
    return -1;
}
