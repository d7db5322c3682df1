#include "config/source.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "autoclose.h"
#include "config/caps.h"
#include "util/error.h"

/* Time enough for `-c <(command)`, while a stray FIFO cannot hang a reload. */
#define PIPE_WAIT_US G_USEC_PER_SEC

static gboolean read_capped(int fd, GString *bytes)
{
    gint64 deadline_us = g_get_monotonic_time() + PIPE_WAIT_US;

    while (bytes->len <= CONFIG_MAX_FILE_BYTES) {
        struct pollfd waiting = {.fd = fd, .events = POLLIN};
        char block[16384];

        if (poll(&waiting, 1, (int)(MAX(0, deadline_us - g_get_monotonic_time()) / 1000)) == 0) {
            errno = ETIME;
            return FALSE;
        }
        ssize_t count = read(fd, block, sizeof block);
        if (count == 0)
            break;
        if (count > 0)
            g_string_append_len(bytes, block, count);
        else if (errno != EINTR && errno != EAGAIN)
            return FALSE;
    }
    return TRUE;
}

GString *source_read(const char *path, GError **error)
{
    g_autoptr(GString) bytes = g_string_new(NULL);
    autoclose int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    gboolean complete = fd >= 0 && read_capped(fd, bytes);

    if (!complete && errno == ETIME)
        fail(error, "cannot read %s: it is not a regular file, and gave no end within 1 s", path);
    else if (!complete)
        fail_errno(error, "cannot read %s", path);
    return complete ? g_steal_pointer(&bytes) : NULL;
}

typedef struct {
    gsize unit_bytes;
    gboolean big_endian;
} Encoding;

static gunichar read_unit(const char *bytes, Encoding encoding)
{
    gunichar unit = 0;

    for (gsize i = 0; i < encoding.unit_bytes; i++)
        unit = unit << 8 | (guchar)bytes[encoding.big_endian ? i : encoding.unit_bytes - 1 - i];
    return unit;
}

/* YAML 1.2, section 5.2: a stream begins with a byte-order mark or an ASCII character. */
static Encoding detect_encoding(const char *bytes, gsize length)
{
    static const Encoding wide[] = {{4, FALSE}, {4, TRUE}, {2, FALSE}, {2, TRUE}};

    for (gsize i = 0; i < G_N_ELEMENTS(wide); i++) {
        gunichar first = length >= wide[i].unit_bytes ? read_unit(bytes, wide[i]) : 0;
        if (first == 0xfeff || (first > 0 && first < 0x80))
            return wide[i];
    }
    return (Encoding){1, FALSE};
}

static gboolean append_wide(GString *text, const char *bytes, gsize length, Encoding encoding)
{
    gsize step = encoding.unit_bytes;

    for (gsize at = 0; at + step <= length; at += step) {
        gunichar character = read_unit(bytes + at, encoding);

        if (step == 2 && (character & 0xfc00) == 0xd800 && at + 2 * step <= length) {
            at += step;
            gunichar low = read_unit(bytes + at, encoding);
            if ((low & 0xfc00) != 0xdc00)
                return FALSE;
            character = 0x10000 + ((character & 0x3ff) << 10 | (low & 0x3ff));
        }
        if (!g_unichar_validate(character))
            return FALSE;
        g_string_append_unichar(text, character);
    }
    return length % step == 0;
}

char *source_decode(const char *bytes, gsize length, const char **flaw)
{
    Encoding encoding = detect_encoding(bytes, length);
    GString *text = g_string_new(NULL);

    if (encoding.unit_bytes == 1)
        g_string_append_len(text, bytes, (gssize)length);
    else if (!append_wide(text, bytes, length, encoding))
        *flaw = encoding.unit_bytes == 2 ? "this is not valid UTF-16" : "this is not valid UTF-32";
    if (strlen(text->str) != text->len)
        *flaw = "a NUL byte: this is not a text file";

    const char *from = text->str + (g_str_has_prefix(text->str, "\xef\xbb\xbf") ? 3 : 0);
    char *to = text->str;
    for (; *from; from++) {
        if (*from != '\r')
            *to++ = *from;
        else if (from[1] != '\n')
            *to++ = '\n';
    }
    *to = '\0';
    return g_string_free(text, FALSE);
}
