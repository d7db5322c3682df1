#include "util/log.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "util/error.h"
#include "util/text.h"

/* In each window, one message may be written BURST times, and warnings and errors that differ only
 * in their details, such as a file's name, KIND_BURST times. */
#define BURST 10
#define KIND_BURST 100
#define WINDOW_US (600 * G_TIME_SPAN_SECOND)
#define REPEAT_SLOTS 128

typedef struct {
    guint hash;
    guint count;
    gint64 since_us, last_us;
} Repeat;

/* A process has one log, and any thread may need it, so this is the one global. */
static struct {
    pthread_mutex_t lock;
    int fd;
    gboolean in_journal;
    int level;
    Repeat repeats[REPEAT_SLOTS];
} sink = {.lock = PTHREAD_MUTEX_INITIALIZER, .fd = STDERR_FILENO, .level = PRELOAD_LOG_NOTICE};

/* The journal stamps each line itself. systemd.exec(5) describes the variable. */
static gboolean is_journal(int fd)
{
    struct stat status;

    if (fstat(fd, &status) < 0)
        return FALSE;
    g_autofree char *identity = g_strdup_printf("%" G_GUINT64_FORMAT ":%" G_GUINT64_FORMAT,
                                                (guint64)status.st_dev, (guint64)status.st_ino);
    return g_strcmp0(g_getenv("JOURNAL_STREAM"), identity) == 0;
}

gboolean log_open(const char *path, GError **error)
{
    int fd = STDERR_FILENO;

    if (path && *path) {
        g_autofree char *directory = g_path_get_dirname(path);
        if (g_mkdir_with_parents(directory, 0755) < 0)
            return fail_errno(error, "cannot create the log directory %s", directory);
        fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NOCTTY, 0600);
        if (fd < 0)
            return fail_errno(error, "cannot open the log %s", path);
    }
    pthread_mutex_lock(&sink.lock);
    if (sink.fd != STDERR_FILENO)
        close(sink.fd);
    sink.fd = fd;
    g_atomic_int_set(&sink.in_journal, is_journal(fd));
    pthread_mutex_unlock(&sink.lock);
    return TRUE;
}

void log_set_level(int level)
{
    g_atomic_int_set(&sink.level, level);
}

int log_level(void)
{
    return g_atomic_int_get(&sink.level);
}

gboolean log_enabled(int level)
{
    return level <= log_level();
}

static void write_line(const char *message, const char *suffix)
{
    char stamp[32];
    time_t now = time(NULL);
    struct tm local;

    if (g_atomic_int_get(&sink.in_journal) ||
        !strftime(stamp, sizeof stamp, "%F %T ", localtime_r(&now, &local)))
        stamp[0] = '\0';
    g_autofree char *inert = text_inert(message);
    g_autofree char *line = g_strconcat(stamp, inert, suffix, "\n", NULL);
    pthread_mutex_lock(&sink.lock);
    /* There is nowhere to report a log that cannot be written. */
    G_GNUC_UNUSED ssize_t written = write(sink.fd, line, strlen(line));
    pthread_mutex_unlock(&sink.lock);
}

/* Its slot, or else the one that has been unused for longest. */
static Repeat *find_repeat(guint hash)
{
    Repeat *oldest = sink.repeats;

    for (Repeat *repeat = sink.repeats; repeat < sink.repeats + REPEAT_SLOTS; repeat++) {
        if (repeat->hash == hash)
            return repeat;
        oldest = repeat->last_us < oldest->last_us ? repeat : oldest;
    }
    return oldest;
}

/* How many more times it may come in its window, after this one; negative once it is hidden. */
static int spend_repeat(guint hash, guint burst)
{
    gint64 now_us = g_get_monotonic_time();
    pthread_mutex_lock(&sink.lock);
    Repeat *repeat = find_repeat(hash);

    if (repeat->hash != hash || now_us - repeat->since_us > WINDOW_US)
        *repeat = (Repeat){.hash = hash, .since_us = now_us};
    repeat->last_us = now_us;
    repeat->count = MIN(repeat->count, burst) + 1;
    int left = (int)burst - (int)repeat->count;
    pthread_mutex_unlock(&sink.lock);
    return left;
}

void log_labelled(int level, const char *label, const char *format, va_list args)
{
    if (!log_enabled(level))
        return;

    const char *severity = level <= PRELOAD_LOG_ERROR     ? "error: "
                           : level <= PRELOAD_LOG_WARNING ? "warning: "
                                                          : "";
    g_autofree char *text = g_strdup_vprintf(format, args);
    g_autofree char *message =
        g_strconcat(severity, label ? label : "", label ? ": " : "", text, NULL);
    int left = level < PRELOAD_LOG_DEBUG ? spend_repeat(g_str_hash(message), BURST) : 1;

    if (left >= 0 && level <= PRELOAD_LOG_WARNING) {
        int kind_left =
            spend_repeat(~g_str_hash(format) + g_str_hash(label ? label : ""), KIND_BURST);
        left = MIN(left, kind_left);
    }
    if (left >= 0)
        write_line(message, left == 0 ? " (repeats are hidden for up to 10 minutes)" : "");
}

void log_at(int level, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    log_labelled(level, NULL, format, args);
    va_end(args);
}

void log_dump(const char *text)
{
    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);

    for (char **line = lines; *line; line++) {
        if (**line)
            write_line(*line, "");
    }
}
