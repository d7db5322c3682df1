/* fanotify: every exec on local filesystems, and the files that a launch opens.
 *
 * Open events cost every process on the machine, so they are on only around the launches that are
 * learned. They are switched on as soon as an exec is heard of, before the host has decided, and
 * stay on for a while after a traced launch, as the next one is likely to be traced too.
 *
 * Standing by, it reports only cold execs, which it hears of several seeks before a tracepoint. */
#include "alarm.h"
#include "command.h"
#include "linger.h"
#include "marks.h"
#include "mutes.h"
#include "repeats.h"
#include "usage.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/fanotify.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* An event does not tell of O_DIRECT. For a smaller file, finding that out costs more than it
 * saves. */
#define LEAST_DIRECT_BYTES ((guint64)4 << 20)
/* Each event holds a descriptor until it is handled. */
#define EVENTS_PER_READ 64
/* Events behind so many others may be read only after their launch has been learned. */
#define MAX_BACKLOG_EVENTS 4096
/* The longest that they stay on for an interpreter that has yet to get its name. */
#define PROVISIONAL_US (20 * G_TIME_SPAN_MILLISECOND)
/* The opens by other processes that end either wait early; some 5 ms of our time. */
#define MAX_STRAY_OPENS 1000

typedef struct {
    const struct preload_host *host;
    HostFs *hostfs;
    TaskQueue *tasks;
    Marks marks;
    Mutes *mutes;
    Execs *execs;
    Alarm alarm;
    GHashTable *traced; /* pid -> whether it has yet to be sampled */
    gboolean watches_opens, stands_by;
    Linger opens_linger;
    gint64 provisional_until_us;
    pid_t own_pid;
    pid_t newest_pid; /* of the exec for which opens were switched on */
    guint full_reads; /* in a row */
} Fanotify;

/* An event, with all that is needed of its descriptor. A task gets it up to the path's end. */
typedef struct {
    ExecFile file; /* for an open, only its facts */
    gboolean is_first_start;
    char kernel_path[PATH_MAX];
} FileEvent;

static void refresh_mounts(Fanotify *self)
{
    if (hostfs_refresh(self->hostfs))
        marks_update(&self->marks, self->hostfs);
}

static void open_provisionally(Fanotify *self, pid_t pid)
{
    if (!self->marks.has_opens)
        self->opens_linger = (Linger){MAX_STRAY_OPENS};
    self->provisional_until_us = g_get_monotonic_time() + PROVISIONAL_US;
    self->newest_pid = pid;
    marks_set_opens(&self->marks, TRUE);
}

/* The host decides as it hears of an exec, and calls trace() only after we have returned. */
static gboolean may_be_traced_soon(const Fanotify *self)
{
    return execs_any_waiting(self->execs) || self->host->is_traced(self->host, self->newest_pid);
}

static void report_loss(const Fanotify *self)
{
    struct preload_report lost = {sizeof lost, PRELOAD_REPORT_LOST};

    self->host->report(self->host, &lost);
}

/* Switches open events on or off. Returns when they are due to go off, or ALARM_NEVER. */
static gint64 update_open_events(Fanotify *self)
{
    gint64 now_us = g_get_monotonic_time();

    if (linger_is_too_costly(&self->opens_linger) || self->stands_by)
        self->opens_linger.until_us = self->provisional_until_us = 0;
    if (self->provisional_until_us > now_us && !may_be_traced_soon(self))
        self->provisional_until_us = 0;
    gint64 until_us = MAX(self->opens_linger.until_us, self->provisional_until_us);
    gboolean is_needed = self->watches_opens || g_hash_table_size(self->traced) > 0;
    marks_set_opens(&self->marks, is_needed || until_us > now_us);
    return self->marks.has_opens && !is_needed ? until_us : ALARM_NEVER;
}

/* Does what is due, and sets the alarm for what is not yet. */
static int do_due_work(Fanotify *self)
{
    gint64 naming_us = execs_poll(self->execs);
    gint64 opens_us = update_open_events(self);
    gint64 mutes_us = mutes_expire(self->mutes);

    if (task_queue_take_loss(self->tasks))
        report_loss(self);
    alarm_set(&self->alarm, MIN(naming_us, MIN(opens_us, mutes_us)));
    return PRELOAD_OK;
}

static char *locate(Fanotify *self, pid_t pid, const FileEvent *event)
{
    g_autoptr(View) view = view_new(self->hostfs, pid);
    g_autofree char *path = view_locate(view, event->kernel_path, &event->file.facts);

    return task_queue_will_retry(self->tasks) ? NULL : g_steal_pointer(&path);
}

static void report_open(Fanotify *self, pid_t pid, const char *path, const FileFacts *facts)
{
    enum preload_use use = S_ISDIR(facts->mode) ? PRELOAD_USE_DIRECTORY : PRELOAD_USE_OPEN;
    guint64 length = S_ISDIR(facts->mode) ? 0 : facts->size_bytes;
    g_autoptr(View) view = length >= LEAST_DIRECT_BYTES ? view_new(self->hostfs, pid) : NULL;

    if (view && usage_has_direct(view, facts)) {
        use = PRELOAD_USE_NAME;
        length = 0;
    }
    if (execs_is_waiting(self->execs, pid) && !self->host->is_traced(self->host, pid))
        execs_defer_use(self->execs, pid, use, path, length);
    else
        usage_report(self->host, pid, use, path, 0, length);
}

static gboolean wants_opens_of(Fanotify *self, pid_t pid)
{
    const struct preload_host *host = self->host;

    if (execs_is_waiting(self->execs, pid))
        return TRUE;
    return self->watches_opens ? host->wants_opens(host, pid) : host->is_traced(host, pid);
}

/* A task. */
static void handle_exec(void *owner, pid_t pid, const void *data, gsize size)
{
    Fanotify *self = owner;
    const FileEvent *event = data;
    g_autofree char *path = locate(self, pid, event);

    if (!path)
        return;
    if (!command_is_loader(path)) {
        if (event->is_first_start && !self->stands_by &&
            (self->host->accepts_app(self->host, path) || command_is_interpreter(path)))
            open_provisionally(self, pid);
        execs_add(self->execs, pid, path, &event->file, self->stands_by);
    }
    if (!task_queue_will_retry(self->tasks) && wants_opens_of(self, pid))
        report_open(self, pid, path, &event->file.facts);
}

/* A task. */
static void handle_open(void *owner, pid_t pid, const void *data, gsize size)
{
    Fanotify *self = owner;
    const FileEvent *event = data;
    g_autofree char *path = wants_opens_of(self, pid) ? locate(self, pid, event) : NULL;

    if (path)
        report_open(self, pid, path, &event->file.facts);
}

static void queue_event(Fanotify *self, const struct fanotify_event_metadata *metadata)
{
    gboolean is_exec = (metadata->mask & FAN_OPEN_EXEC) != 0;
    pid_t pid = metadata->pid;
    FileEvent event;
    char link[32];

    /* A process outside our pid namespace has pid 0. */
    if (pid == self->own_pid || pid == 0 ||
        (!is_exec && !task_queue_holds(self->tasks, pid) && !wants_opens_of(self, pid))) {
        self->opens_linger.stray_events++;
        return;
    }
    if (!hostfs_cached_facts(metadata->fd, "", &event.file.facts) ||
        (!is_exec && event.file.facts.unlinked))
        return;
    if (is_exec) {
        event.file.header_length =
            hostfs_read_cached(metadata->fd, event.file.header, sizeof event.file.header);
        event.is_first_start =
            mutes_add_start(self->mutes, metadata->fd, &event.file, self->stands_by);
    }

    g_snprintf(link, sizeof link, "/proc/self/fd/%d", metadata->fd);
    ssize_t length = readlink(link, event.kernel_path, sizeof event.kernel_path);
    if (length <= 0 || length == sizeof event.kernel_path)
        return;
    event.kernel_path[length] = '\0';
    task_queue_run(self->tasks, pid, is_exec ? handle_exec : handle_open, &event,
                   offsetof(FileEvent, kernel_path) + length + 1);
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

    self->own_pid = getpid();
    refresh_mounts(self);
    check_backlog(self, fd, bytes == sizeof events);
    for (struct fanotify_event_metadata *event = events; FAN_EVENT_OK(event, bytes);
         event = FAN_EVENT_NEXT(event, bytes)) {
        if (event->mask & FAN_Q_OVERFLOW)
            report_loss(self);
        if (event->fd < 0)
            continue;
        queue_event(self, event);
        close(event->fd);
    }
    return do_due_work(self);
}

static int on_alarm(void *data, int fd)
{
    refresh_mounts(data);
    return do_due_work(data);
}

static int on_tasks_ready(void *data, int fd)
{
    Fanotify *self = data;

    refresh_mounts(self);
    task_queue_resume(self->tasks);
    return do_due_work(self);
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
        linger_restart(&self->opens_linger, g_get_monotonic_time());
    }
    /* The alarm does the rest, since the host may not be ready for reports. */
    marks_set_opens(&self->marks, self->marks.has_opens || on);
    alarm_set(&self->alarm, ALARM_AT_ONCE);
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

/* A task. What was opened before the events were on can still be seen, if it is mapped or open. */
static void report_earlier_uses(void *owner, pid_t pid, const void *data, gsize size)
{
    Fanotify *self = owner;
    g_autoptr(View) view = view_new(self->hostfs, pid);

    usage_report_command_line(self->host, view, pid);
    g_autofree char *maps = view_read_memory_file(view, "maps", MAX_MAPS_BYTES, NULL);
    if (!maps)
        return;
    usage_visit_mappings(self->host, view, maps, report_mapped, &(Subject){self->host, pid});
    usage_report_open_files(self->host, view, pid);
}

static int sample(void *data, int32_t pid)
{
    Fanotify *self = data;

    if (g_hash_table_lookup(self->traced, GINT_TO_POINTER(pid))) {
        g_hash_table_insert(self->traced, GINT_TO_POINTER(pid), GINT_TO_POINTER(FALSE));
        refresh_mounts(self);
        task_queue_run(self->tasks, pid, report_earlier_uses, NULL, 0);
    }
    if (!task_queue_holds(self->tasks, pid))
        return PRELOAD_OK;
    task_queue_finish_unblocked(self->tasks);
    return do_due_work(self);
}

static int watch_opens(void *data, bool on)
{
    Fanotify *self = data;

    self->watches_opens = on;
    return do_due_work(self);
}

static int stand_by(void *data, bool on)
{
    Fanotify *self = data;

    self->stands_by = on;
    mutes_end(self->mutes);
    return do_due_work(self);
}

static uint32_t abilities(void *data)
{
    return PRELOAD_SEES_EXECS | PRELOAD_SEES_OPENS;
}

static void destroy(void *data)
{
    Fanotify *self = data;

    close(self->marks.fd);
    close(self->alarm.fd);
    g_hash_table_unref(self->traced);
    task_queue_free(self->tasks);
    mutes_free(self->mutes);
    g_ptr_array_unref(self->marks.points);
    execs_free(self->execs);
    hostfs_free(self->hostfs);
    g_free(self);
}

static int create(const struct preload_host *host, void **instance)
{
    /* The kernel opens an event's file for us, but only if it is regular or a directory. */
    guint open_flags = O_NONBLOCK | O_NOATIME | O_LARGEFILE | O_CLOEXEC;
    int fd = fanotify_init(FAN_CLASS_NOTIF | FAN_NONBLOCK | FAN_CLOEXEC, O_RDONLY | open_flags);
    if (fd < 0 && errno == EPERM)
        return host->fail(host, PRELOAD_UNAVAILABLE, "it needs CAP_SYS_ADMIN");
    if (fd < 0 && errno == ENOSYS)
        return host->fail(host, PRELOAD_UNAVAILABLE, "the kernel was built without fanotify");
    if (fd < 0)
        return host->fail(host, PRELOAD_UNAVAILABLE, "%s", g_strerror(errno));

    Fanotify *self = g_new0(Fanotify, 1);
    self->host = host;
    self->marks = (Marks){.fd = fd, .points = g_ptr_array_new_with_free_func(g_free)};
    self->alarm = alarm_open();
    self->hostfs = hostfs_new(host->option_text(host, "system.procroot"));
    self->execs = execs_new(host, self->hostfs);
    self->hostfs->tasks = self->tasks = task_queue_new(self);
    self->mutes = mutes_new(fd, (guint)host->option_number(host, "burst"));
    self->traced = g_hash_table_new(NULL, NULL);
    if (self->alarm.fd < 0 || !marks_update(&self->marks, self->hostfs)) {
        const char *cause = errno == EINVAL ? "it needs Linux 5.0" : g_strerror(errno);
        destroy(self);
        return host->fail(host, PRELOAD_UNAVAILABLE, "cannot watch any filesystem: %s", cause);
    }
    host->watch_fd(host, fd, read_events);
    host->watch_fd(host, self->alarm.fd, on_alarm);
    host->watch_fd(host, task_queue_fd(self->tasks), on_tasks_ready);
    host->watch_fd(host, self->hostfs->table->changed_fd, on_mounts_changed);
    self->opens_linger.max_stray_events = MAX_STRAY_OPENS;
    linger_restart(&self->opens_linger, g_get_monotonic_time());
    /* The alarm switches open events on, once the main loop runs. Until then nothing reads them,
     * and they could fill the kernel's queue while other plugins load. */
    alarm_set(&self->alarm, ALARM_AT_ONCE);
    *instance = self;
    return PRELOAD_OK;
}

static const struct preload_option options[] = {
    BURST_OPTION,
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
