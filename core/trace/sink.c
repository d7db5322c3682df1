#include "trace/sink.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "autoclose.h"
#include "trace/row.h"
#include "util/error.h"
#include "util/log.h"

#define BUFFER_BYTES 65536
/* Enough for a whole row, a torn one, and the zeros that a power cut can leave. */
#define TAIL_BYTES ((gsize)16 * TRACE_MAX_ROW_BYTES)

struct Sink {
    char *path;
    int fd;
    guint64 size, cap_bytes;
    GString *buffer;
    gboolean stopped;
};

/* The length of the text up to the end of its last whole row, or 0 if it has none. The text may
 * begin anywhere in a row, and a quoted name may hold newlines, so a row is known by its ends: it
 * begins with a time, and has an even number of quotes. */
static gsize find_last_row(const char *text, gsize length, gint64 *time_us)
{
    gsize whole = 0;
    gint64 begun_us = -1;
    gboolean quoted = FALSE;

    for (gsize i = 0; i < length; i++) {
        quoted ^= text[i] == '"' && begun_us >= 0;
        if (text[i] != '\n' || quoted)
            continue;
        if (begun_us >= 0) {
            whole = i + 1;
            *time_us = begun_us;
        }
        g_autofree char *time = g_strndup(text + i + 1, MIN(length - i - 1, 32));
        time[strcspn(time, ",")] = '\0';
        if (!trace_parse_time(time, &begun_us))
            begun_us = -1;
    }
    return whole;
}

static gboolean resume(Sink *sink, gint64 *last_time_us, GError **error)
{
    const char *header = trace_header(TRACE_RECORDING);
    gsize length = MIN(sink->size, TAIL_BYTES), header_length = strlen(header);
    guint64 tail_offset = sink->size - length;
    g_autofree char *text = g_malloc0(MAX(length, header_length));

    if (pread(sink->fd, text, header_length, 0) < 0)
        return fail_errno(error, "cannot read it");
    if (memcmp(text, header, header_length) != 0)
        return fail(error, "it holds something other than a recording; name a new file");
    if (pread(sink->fd, text, length, (off_t)tail_offset) != (ssize_t)length)
        return fail_errno(error, "cannot read it");

    gsize whole = find_last_row(text, length, last_time_us);
    guint64 size = whole ? tail_offset + whole : header_length;
    /* Only one torn row may go, and that has a newline only if it has a quote. */
    gsize torn = whole ? whole : header_length, torn_length = strnlen(text + torn, length - torn);
    if ((whole == 0 && tail_offset > 0) || torn_length > TRACE_MAX_ROW_BYTES ||
        (memchr(text + torn, '\n', length - torn) && !memchr(text + torn, '"', torn_length)))
        return fail(error, "its last rows are damaged; name a new file");
    if (size < sink->size && ftruncate(sink->fd, (off_t)size) < 0)
        return fail_errno(error, "cannot remove its torn last row");
    sink->size = size;
    return TRUE;
}

static gboolean check_file(const struct stat *status, GError **error)
{
    if (S_ISLNK(status->st_mode))
        return fail(error, "it is a symbolic link");
    if (!S_ISREG(status->st_mode))
        return fail(error, "it is not a regular file");
    if (status->st_uid != geteuid())
        return fail(error, "it belongs to another user");
    return status->st_nlink == 1 || fail(error, "it has other hard links");
}

static gboolean open_file(Sink *sink, gint64 *last_time_us, GError **error)
{
    struct stat status;

    /* Merely opening a device can have an effect. */
    if (lstat(sink->path, &status) == 0 && !check_file(&status, error))
        return FALSE;
    sink->fd =
        open(sink->path,
             O_RDWR | O_CREAT | O_APPEND | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0600);
    if (sink->fd < 0 || fstat(sink->fd, &status) < 0)
        return fail(error, "%s", g_strerror(errno));
    if (!check_file(&status, error))
        return FALSE;
    if (flock(sink->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return fail(error, "another daemon is recording to it");

    sink->size = (guint64)status.st_size;
    *last_time_us = 0;
    if (sink->size == 0)
        g_string_append(sink->buffer, trace_header(TRACE_RECORDING));
    else if (!resume(sink, last_time_us, error))
        return FALSE;
    return fchmod(sink->fd, 0600) == 0 || fail_errno(error, "cannot make it private");
}

Sink *sink_open(const char *path, guint64 cap_bytes, gint64 *last_time_us, GError **error)
{
    Sink *sink = g_new(Sink, 1);

    *sink = (Sink){
        .path = g_strdup(path),
        .fd = -1,
        .cap_bytes = cap_bytes ? cap_bytes : G_MAXUINT64,
        .buffer = g_string_new(NULL),
    };
    if (open_file(sink, last_time_us, error))
        return sink;
    g_prefix_error(error, "cannot record to %s: ", path);
    g_string_truncate(sink->buffer, 0);
    sink_close(sink);
    return NULL;
}

void sink_close(Sink *sink)
{
    sink_flush(sink);
    close_if_open(&sink->fd);
    g_string_free(sink->buffer, TRUE);
    g_free(sink->path);
    g_free(sink);
}

gboolean sink_is_open(const Sink *sink)
{
    return !sink->stopped;
}

static void stop(Sink *sink, const char *cause)
{
    if (!sink->stopped)
        log_warning("recording to %s has stopped: %s", sink->path, cause);
    sink->stopped = TRUE;
}

void sink_flush(Sink *sink)
{
    for (gsize done = 0; done < sink->buffer->len;) {
        ssize_t count = write(sink->fd, sink->buffer->str + done, sink->buffer->len - done);
        if (count < 0 && errno == EINTR)
            continue;
        if (count <= 0) {
            stop(sink, g_strerror(errno));
            if (ftruncate(sink->fd, (off_t)sink->size) < 0)
                log_warning("%s may end in a torn row: %s", sink->path, g_strerror(errno));
            g_string_truncate(sink->buffer, 0);
            return;
        }
        done += (gsize)count;
    }
    sink->size += sink->buffer->len;
    g_string_truncate(sink->buffer, 0);
}

void sink_add(Sink *sink, const GString *row)
{
    if (sink->size + sink->buffer->len + row->len > sink->cap_bytes)
        stop(sink, "it has reached system.recordsize");
    if (!sink->stopped)
        g_string_append_len(sink->buffer, row->str, (gssize)row->len);
    if (sink->stopped || sink->buffer->len >= BUFFER_BYTES)
        sink_flush(sink);
}
