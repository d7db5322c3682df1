/* fanotify: every exec on local filesystems, and the files that a launch opens.
 *
 * Open events cost every process on the machine, so they are on only around the launches that are
 * learned. They are switched on as soon as an exec is heard of, before the host has decided, and
 * stay on for a while after a traced launch, as the next one is likely to be traced too.
 *
 * Standing by, it reports only cold execs, which it hears of several seeks before a tracepoint. */
#include "command.h"
#include "execs.h"
#include "marks.h"
#include "usage.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/fanotify.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <unistd.h>

/* Each event holds a descriptor until it is handled. */
#define EVENTS_PER_READ 64
/* Events behind so many others may be read only after their launch has been learned. */
#define MAX_BACKLOG_EVENTS 4096
/* The longest that they stay on for an interpreter that has yet to get its name. */
#define PROVISIONAL_US (20 * G_TIME_SPAN_MILLISECOND)
#define LINGER_US (60 * G_TIME_SPAN_SECOND)
/* The opens by other processes that end either wait early; some 5 ms of our time. */
#define MAX_STRAY_OPENS 1000
/* A program counts as lately run, or stays muted, until the period ends. */
#define PERIOD_US (2 * G_TIME_SPAN_SECOND)

typedef struct {
    const struct preload_host *host;
    HostFs *hostfs;
    Marks marks;
    Execs *execs;
    int timer_fd, mounts_fd, mountinfo_fd;
    gint64 timer_us;
    guint burst;
    GHashTable *exec_counts; /* a hash of device and inode -> its execs in this period */
    gint64 period_end_us;
    GHashTable *traced; /* pid -> whether it has yet to be sampled */
    gboolean watches_opens, stands_by;
    gint64 linger_until_us, provisional_until_us;
    pid_t newest_pid; /* of the exec for which opens were switched on */
    guint stray_opens;
    guint full_reads; /* in a row */
} Fanotify;

static void refresh_mounts(Fanotify *self)
{
    if (hostfs_refresh(self->hostfs))
        marks_update(&self->marks, self->hostfs);
}

static void linger(Fanotify *self)
{
    self->stray_opens = 0;
    self->linger_until_us = g_get_monotonic_time() + LINGER_US;
}

static void open_provisionally(Fanotify *self, pid_t pid)
{
    if (!self->marks.has_opens)
        self->stray_opens = 0;
    self->provisional_until_us = g_get_monotonic_time() + PROVISIONAL_US;
    self->newest_pid = pid;
    marks_set_opens(&self->marks, TRUE);
}

/* The host decides as it hears of an exec, and calls trace() only after we have returned. */
static gboolean may_be_traced_soon(const Fanotify *self)
{
    return execs_any_waiting(self->execs) || self->host->is_traced(self->host, self->newest_pid);
}

/* Does what is due, and sets the timer for what is not yet. */
static int settle(Fanotify *self)
{
    gint64 next_us = execs_poll(self->execs);
    gint64 now_us = g_get_monotonic_time();

    if (self->stray_opens > MAX_STRAY_OPENS || self->stands_by)
        self->linger_until_us = self->provisional_until_us = 0;
    if (self->provisional_until_us > now_us && !may_be_traced_soon(self))
        self->provisional_until_us = 0;
    gint64 until_us = MAX(self->linger_until_us, self->provisional_until_us);
    gboolean is_needed = self->watches_opens || g_hash_table_size(self->traced) > 0;
    marks_set_opens(&self->marks, is_needed || until_us > now_us);
    if (self->marks.has_opens && !is_needed)
        next_us = MIN(next_us, until_us);

    if (now_us >= self->period_end_us)
        marks_unmute(&self->marks);
    if (self->marks.has_muted)
        next_us = MIN(next_us, self->period_end_us);

    if (next_us != self->timer_us) {
        struct itimerspec when = {0};
        if (next_us != G_MAXINT64)
            when.it_value =
                (struct timespec){next_us / G_USEC_PER_SEC, next_us % G_USEC_PER_SEC * 1000};
        timerfd_settime(self->timer_fd, TFD_TIMER_ABSTIME, &when, NULL);
        self->timer_us = next_us;
    }
    return PRELOAD_OK;
}

static guint count_exec(Fanotify *self, const FileFacts *facts)
{
    gint64 now_us = g_get_monotonic_time();
    gpointer key = GSIZE_TO_POINTER(facts->inode ^ facts->device << 32);

    if (now_us >= self->period_end_us) {
        self->period_end_us = now_us + PERIOD_US;
        g_hash_table_remove_all(self->exec_counts);
        marks_unmute(&self->marks);
    }
    guint count = GPOINTER_TO_UINT(g_hash_table_lookup(self->exec_counts, key)) + 1;
    g_hash_table_insert(self->exec_counts, key, GUINT_TO_POINTER(count));
    return count;
}

static char *locate(Fanotify *self, const struct fanotify_event_metadata *event,
                    const FileFacts *facts)
{
    char number[16];

    g_snprintf(number, sizeof number, "%d", event->fd);
    g_autofree char *kernel_path = procfs_read_link("/proc/self/fd", number);
    g_autoptr(View) view = view_new(self->hostfs, event->pid);
    return kernel_path ? view_locate(view, kernel_path, facts) : NULL;
}

static void report_open(Fanotify *self, pid_t pid, const char *path, const FileFacts *facts)
{
    enum preload_use use = S_ISDIR(facts->mode) ? PRELOAD_USE_DIRECTORY : PRELOAD_USE_OPEN;
    guint64 length = S_ISDIR(facts->mode) ? 0 : facts->size_bytes;

    if (execs_is_waiting(self->execs, pid) && !self->host->is_traced(self->host, pid))
        execs_defer_use(self->execs, pid, use, path, length);
    else
        usage_report(self->host, pid, use, path, 0, length);
}

static gboolean wants_opens_of(Fanotify *self, pid_t pid)
{
    return self->watches_opens || execs_is_waiting(self->execs, pid) ||
           self->host->is_traced(self->host, pid);
}

static void handle_exec(Fanotify *self, const struct fanotify_event_metadata *event)
{
    FileFacts facts;
    if (!hostfs_cached_facts(event->fd, "", &facts))
        return;

    guint count = count_exec(self, &facts);
    if (self->stands_by || (self->burst && count >= self->burst))
        marks_mute(&self->marks, event->fd);

    g_autofree char *path = locate(self, event, &facts);
    if (!path)
        return;
    if (!command_is_loader(path)) {
        if (count == 1 && !self->stands_by &&
            (self->host->accepts_app(self->host, path) || command_is_interpreter(path)))
            open_provisionally(self, event->pid);
        execs_add(self->execs, event->pid, event->fd, path, &facts, self->stands_by);
    }
    if (wants_opens_of(self, event->pid))
        report_open(self, event->pid, path, &facts);
}

static void handle_open(Fanotify *self, const struct fanotify_event_metadata *event)
{
    FileFacts facts;

    if (!wants_opens_of(self, event->pid)) {
        self->stray_opens++;
        return;
    }
    if (!hostfs_cached_facts(event->fd, "", &facts) || facts.unlinked)
        return;
    g_autofree char *path = locate(self, event, &facts);
    if (path)
        report_open(self, event->pid, path, &facts);
}

static void report_loss(const Fanotify *self)
{
    struct preload_report lost = {sizeof lost, PRELOAD_REPORT_LOST};

    self->host->report(self->host, &lost);
}

/* The kernel tells of an overflow only at the end of the queue, which would be too late. */
static void check_backlog(Fanotify *self, int fd, gboolean read_was_full)
{
    /* The kernel counts by walking the queue. */
    const guint reads_per_check = 16;
    int bytes = 0;

    self->full_reads = read_was_full ? self->full_reads + 1 : 0;
    if (self->full_reads % reads_per_check == 1 && ioctl(fd, FIONREAD, &bytes) == 0 &&
        bytes / FAN_EVENT_METADATA_LEN > MAX_BACKLOG_EVENTS)
        report_loss(self);
}

static int read_events(void *data, int fd)
{
    Fanotify *self = data;
    struct fanotify_event_metadata events[EVENTS_PER_READ];
    /* Besides EAGAIN, an error is that of opening one event's file, and uses the event up. */
    ssize_t bytes = read(fd, events, sizeof events);
    pid_t own_pid = getpid();

    refresh_mounts(self);
    check_backlog(self, fd, bytes == sizeof events);
    for (struct fanotify_event_metadata *event = events; FAN_EVENT_OK(event, bytes);
         event = FAN_EVENT_NEXT(event, bytes)) {
        if (event->mask & FAN_Q_OVERFLOW)
            report_loss(self);
        if (event->fd < 0)
            continue;
        /* A process outside our pid namespace has pid 0. */
        if (event->pid == own_pid || event->pid == 0)
            self->stray_opens++;
        else if (event->mask & FAN_OPEN_EXEC)
            handle_exec(self, event);
        else
            handle_open(self, event);
        close(event->fd);
    }
    return settle(self);
}

static int on_timer(void *data, int fd)
{
    Fanotify *self = data;

    /* Setting the timer also clears it. */
    self->timer_us = 0;
    refresh_mounts(self);
    return settle(self);
}

static int on_mounts_changed(void *data, int fd)
{
    refresh_mounts(data);
    return PRELOAD_OK;
}

static int trace(void *data, int32_t pid, bool on)
{
    Fanotify *self = data;

    refresh_mounts(self);
    if (on) {
        g_hash_table_insert(self->traced, GINT_TO_POINTER(pid), GINT_TO_POINTER(TRUE));
    } else if (g_hash_table_remove(self->traced, GINT_TO_POINTER(pid))) {
        linger(self);
    }
    /* The timer does the rest, since the host may not be ready for reports. */
    marks_set_opens(&self->marks, self->marks.has_opens || on);
    timerfd_settime(self->timer_fd, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL);
    self->timer_us = 0;
    return PRELOAD_OK;
}

typedef struct {
    const struct preload_host *host;
    pid_t pid;
} Subject;

static void report_mapped(void *data, const ProcMapping *mapping, const char *path,
                          guint64 size_bytes)
{
    const Subject *subject = data;

    if (mapping->offset == 0 && size_bytes != G_MAXUINT64)
        usage_report(subject->host, subject->pid, PRELOAD_USE_OPEN, path, 0, size_bytes);
}

/* What was opened before the events were on can still be seen, if it is mapped or open. */
static int sample(void *data, int32_t pid)
{
    Fanotify *self = data;
    if (!g_hash_table_lookup(self->traced, GINT_TO_POINTER(pid)))
        return PRELOAD_OK;

    g_autoptr(View) view = view_new(self->hostfs, pid);
    g_hash_table_insert(self->traced, GINT_TO_POINTER(pid), GINT_TO_POINTER(FALSE));
    refresh_mounts(self);
    usage_visit_mappings(self->host, view, report_mapped, &(Subject){self->host, pid});
    usage_report_open_files(self->host, view, pid);
    return PRELOAD_OK;
}

static int watch_opens(void *data, bool on)
{
    Fanotify *self = data;

    self->watches_opens = on;
    return settle(self);
}

static int stand_by(void *data, bool on)
{
    Fanotify *self = data;

    self->stands_by = on;
    return settle(self);
}

static uint32_t abilities(void *data)
{
    return PRELOAD_SEES_EXECS | PRELOAD_SEES_OPENS;
}

static void destroy(void *data)
{
    Fanotify *self = data;
    const int fds[] = {self->marks.fd, self->timer_fd, self->mounts_fd, self->mountinfo_fd};

    for (guint i = 0; i < G_N_ELEMENTS(fds); i++) {
        if (fds[i] >= 0)
            close(fds[i]);
    }
    g_hash_table_unref(self->traced);
    g_hash_table_unref(self->exec_counts);
    g_ptr_array_unref(self->marks.points);
    execs_free(self->execs);
    hostfs_free(self->hostfs);
    g_free(self);
}

/* The mount table signals a change as priority data, which epoll turns into plain readability. */
static gboolean open_watches(Fanotify *self)
{
    self->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    self->mounts_fd = epoll_create1(EPOLL_CLOEXEC);
    self->mountinfo_fd = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC);
    return self->timer_fd >= 0 && epoll_ctl(self->mounts_fd, EPOLL_CTL_ADD, self->mountinfo_fd,
                                            &(struct epoll_event){.events = EPOLLPRI}) == 0;
}

static int create(const struct preload_host *host, void **instance)
{
    /* The kernel opens an event's file for us, but only if it is regular or a directory. */
    guint open_flags = O_NONBLOCK | O_NOATIME | O_LARGEFILE | O_CLOEXEC;
    int fd = fanotify_init(FAN_CLASS_NOTIF | FAN_NONBLOCK | FAN_CLOEXEC, O_RDONLY | open_flags);
    if (fd < 0)
        return host->fail(host, PRELOAD_UNAVAILABLE, "%s",
                          errno == EPERM    ? "it needs CAP_SYS_ADMIN"
                          : errno == ENOSYS ? "the kernel was built without fanotify"
                                            : g_strerror(errno));

    Fanotify *self = g_new0(Fanotify, 1);
    self->host = host;
    self->marks = (Marks){.fd = fd, .points = g_ptr_array_new_with_free_func(g_free)};
    gboolean is_watching = open_watches(self);
    self->hostfs = hostfs_new(host->option_text(host, "system.procroot"));
    self->execs = execs_new(host, self->hostfs);
    self->burst = (guint)host->option_number(host, "burst");
    self->exec_counts = g_hash_table_new(NULL, NULL);
    self->traced = g_hash_table_new(NULL, NULL);
    if (!is_watching || !marks_update(&self->marks, self->hostfs)) {
        const char *cause = errno == EINVAL ? "it needs Linux 5.0" : g_strerror(errno);
        destroy(self);
        return host->fail(host, PRELOAD_UNAVAILABLE, "cannot watch any filesystem: %s", cause);
    }
    host->watch_fd(host, fd, read_events);
    host->watch_fd(host, self->timer_fd, on_timer);
    host->watch_fd(host, self->mounts_fd, on_mounts_changed);
    linger(self);
    *instance = self;
    return settle(self);
}

static const struct preload_option options[] = {
    {"burst", PRELOAD_OPTION_INT, "32", 0, 1000000, NULL,
     "Starts of one program in 2 seconds after which the kernel drops the rest; 0 for no limit."},
    {NULL},
};

static const struct preload_scanner scanner = {
    .struct_size = sizeof scanner,
    .abilities = abilities,
    .trace = trace,
    .sample = sample,
    .watch_opens = watch_opens,
    .stand_by = stand_by,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "fanotify",
    .kind = PRELOAD_SCANNER,
    .options = options,
    .option_size = sizeof *options,
    .vtable = &scanner,
    .create = create,
    .destroy = destroy,
    .summary = "Hears of every exec, and of the files that a launch opens",
};

PRELOAD_PLUGIN(plugin)
