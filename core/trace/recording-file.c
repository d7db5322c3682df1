#include "trace/recording-file.h"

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

struct RecordingFile {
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

static gboolean resume(RecordingFile *file, gint64 *last_time_us, GError **error)
{
    const char *header = trace_header(TRACE_RECORDING);
    gsize length = MIN(file->size, TAIL_BYTES), header_length = strlen(header);
    guint64 tail_offset = file->size - length;
    g_autofree char *text = g_malloc0(MAX(length, header_length));

    if (pread(file->fd, text, header_length, 0) < 0)
        return fail_errno(error, "cannot read it");
    if (memcmp(text, header, header_length) != 0)
        return fail(error, "it holds something other than a recording; name a new file");
    if (pread(file->fd, text, length, (off_t)tail_offset) != (ssize_t)length)
        return fail_errno(error, "cannot read it");

    gsize whole = find_last_row(text, length, last_time_us);
    guint64 size = whole ? tail_offset + whole : header_length;
    /* Only one torn row may go, and that has a newline only if it has a quote. */
    gsize torn = whole ? whole : header_length, torn_length = strnlen(text + torn, length - torn);
    if ((whole == 0 && tail_offset > 0) || torn_length > TRACE_MAX_ROW_BYTES ||
        (memchr(text + torn, '\n', length - torn) && !memchr(text + torn, '"', torn_length)))
        return fail(error, "its last rows are damaged; name a new file");
    if (size < file->size && ftruncate(file->fd, (off_t)size) < 0)
        return fail_errno(error, "cannot remove its torn last row");
    file->size = size;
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

static gboolean open_file(RecordingFile *file, gint64 *last_time_us, GError **error)
{
    struct stat status;

    /* Merely opening a device can have an effect. */
    if (lstat(file->path, &status) == 0 && !check_file(&status, error))
        return FALSE;
    file->fd =
        open(file->path,
             O_RDWR | O_CREAT | O_APPEND | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0600);
    if (file->fd < 0 || fstat(file->fd, &status) < 0)
        return fail(error, "%s", g_strerror(errno));
    if (!check_file(&status, error))
        return FALSE;
    if (flock(file->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return fail(error, "another daemon is recording to it");

    file->size = (guint64)status.st_size;
    *last_time_us = 0;
    if (file->size == 0)
        g_string_append(file->buffer, trace_header(TRACE_RECORDING));
    else if (!resume(file, last_time_us, error))
        return FALSE;
    return fchmod(file->fd, 0600) == 0 || fail_errno(error, "cannot make it private");
}

RecordingFile *recording_file_open(const char *path, guint64 cap_bytes, gint64 *last_time_us,
                                   GError **error)
{
    RecordingFile *file = g_new(RecordingFile, 1);

    *file = (RecordingFile){
        .path = g_strdup(path),
        .fd = -1,
        .cap_bytes = cap_bytes ? cap_bytes : G_MAXUINT64,
        .buffer = g_string_new(NULL),
    };
    if (open_file(file, last_time_us, error))
        return file;
    g_prefix_error(error, "cannot record to %s: ", path);
    g_string_truncate(file->buffer, 0);
    recording_file_close(file);
    return NULL;
}

void recording_file_close(RecordingFile *file)
{
    recording_file_flush(file);
    close_if_open(&file->fd);
    g_string_free(file->buffer, TRUE);
    g_free(file->path);
    g_free(file);
}

gboolean recording_file_is_open(const RecordingFile *file)
{
    return !file->stopped;
}

static void stop(RecordingFile *file, const char *cause)
{
    if (!file->stopped)
        log_warning("recording to %s has stopped: %s", file->path, cause);
    file->stopped = TRUE;
}

void recording_file_flush(RecordingFile *file)
{
    for (gsize done = 0; done < file->buffer->len;) {
        ssize_t count = write(file->fd, file->buffer->str + done, file->buffer->len - done);
        if (count < 0 && errno == EINTR)
            continue;
        if (count <= 0) {
            stop(file, g_strerror(errno));
            if (ftruncate(file->fd, (off_t)file->size) < 0)
                log_warning("%s may end in a torn row: %s", file->path, g_strerror(errno));
            g_string_truncate(file->buffer, 0);
            return;
        }
        done += (gsize)count;
    }
    file->size += file->buffer->len;
    g_string_truncate(file->buffer, 0);
}

void recording_file_add(RecordingFile *file, const GString *row)
{
    if (file->size + file->buffer->len + row->len > file->cap_bytes)
        stop(file, "it has reached system.recordsize");
    if (!file->stopped)
        g_string_append_len(file->buffer, row->str, (gssize)row->len);
    if (file->stopped || file->buffer->len >= BUFFER_BYTES)
        recording_file_flush(file);
}
