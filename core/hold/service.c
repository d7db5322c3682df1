#include "hold/service.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/inotify.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "hold/messages.h"
#include "host/instance.h"
#include "util/error.h"
#include "util/log.h"
#include "util/privileges.h"

/* No account has this id, so no other process can signal this one. Many run as `nobody`. */
#define UNUSED_ID 65533
#define SOCKET_FD STDIN_FILENO

enum {
    ARGUMENT_LOG_LEVEL = 1,
    ARGUMENT_FOLDER,
    ARGUMENT_PLUGIN,
    ARGUMENT_OPTIONS,
};

typedef struct {
    Instance *holder;
    GHashTable *files;     /* OfferedFile, by id */
    guint64 refused_bytes; /* the sum over those files */
    int changes_fd;        /* inotify: readable once a held file may have been deleted; or -1 */
} Service;

typedef struct {
    Service *service;
    void *handle; /* NULL if the file could not be held. Its descriptor is then closed. */
    int fd;
    int watch; /* of changes_fd */
    guint64 refused_bytes;
    struct preload_range *ranges;
    guint range_count;
    gboolean is_watched, yields, evicts;
} OfferedFile;

static void release_file(gpointer data)
{
    OfferedFile *file = data;
    const Instance *holder = file->service->holder;

    if (file->handle) {
        holder->plugin->holder.release(holder->self, file->handle, file->yields);
        /* The kernel would evict a working set's own pages first, since those are older. */
        for (guint i = 0; file->evicts && i < file->range_count; i++)
            posix_fadvise(file->fd, (off_t)file->ranges[i].offset, (off_t)file->ranges[i].length,
                          POSIX_FADV_DONTNEED);
        inotify_rm_watch(file->service->changes_fd, file->watch);
        close(file->fd);
    }
    file->service->refused_bytes -= file->refused_bytes;
    g_free(file->ranges);
    g_free(file);
}

/* ---- Speaking to the daemon ---- */

static void reply(const HolderReply *message)
{
    (void)!send(SOCKET_FD, message, sizeof *message, MSG_NOSIGNAL);
}

/* The daemon has the log, which this process may not open. */
G_GNUC_PRINTF(3, 4)
static void send_log(const struct preload_host *host, int level, const char *format, ...)
{
    HolderReply message = {.news = HOLDER_LOG, .level = level};
    va_list args;

    va_start(args, format);
    g_vsnprintf(message.text, sizeof message.text, format, args);
    va_end(args);
    if (log_enabled(level))
        reply(&message);
}

static int send_failure(const char *cause)
{
    HolderReply message = {.news = HOLDER_FAILURE};

    g_strlcpy(message.text, cause, sizeof message.text);
    reply(&message);
    return EXIT_FAILURE;
}

static gboolean daemon_has_hung_up(void)
{
    struct pollfd socket = {.fd = SOCKET_FD, .events = POLLRDHUP};

    return poll(&socket, 1, 0) != 0;
}

/* FALSE after the last request. `fd` is -1 if none came with it. */
static gboolean receive(HolderRequest *request, int *fd)
{
    HolderControl control;
    struct msghdr message = {.msg_iov = &(struct iovec){request, sizeof *request},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};

    if (recvmsg(SOCKET_FD, &message, 0) <= 0)
        return FALSE;
    *fd = -1;
    if (CMSG_FIRSTHDR(&message))
        memcpy(fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof *fd);
    return TRUE;
}

/* ---- Requests ---- */

/* These return an enum preload_status. */

/* `fd` is -1 if this process already has as many descriptors as it may. */
static int hold_file(Service *service, const HolderRequest *request, int fd)
{
    const Instance *holder = service->holder;
    OfferedFile file = {.service = service, .fd = fd};
    int status = PRELOAD_OK;

    if (fd >= 0 && !daemon_has_hung_up())
        status = holder->plugin->holder.hold(holder->self, fd, request->ranges, request->count,
                                             &file.handle);
    if (status != PRELOAD_OK || !file.handle) {
        file.handle = NULL;
        for (guint i = 0; i < request->count; i++)
            file.refused_bytes += request->ranges[i].length;
        service->refused_bytes += file.refused_bytes;
        if (fd >= 0)
            close(fd);
    }
    OfferedFile *kept = g_memdup2(&file, sizeof file);
    /* An earlier offer of the file has the same watch, so that one goes first. */
    g_hash_table_insert(service->files, GUINT_TO_POINTER(request->file), kept);
    if (kept->handle) {
        kept->ranges = g_memdup2(request->ranges, request->count * sizeof *request->ranges);
        kept->range_count = request->count;
        g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", fd);
        kept->watch = inotify_add_watch(service->changes_fd, link, IN_ATTRIB);
        /* Hard links share a watch, and the first release ends it. */
        struct stat facts;
        kept->is_watched = kept->watch >= 0 && fstat(fd, &facts) == 0 && facts.st_nlink == 1;
    }
    return status;
}

/* Unless `with_watched` is set, it passes over the files whose deletion the kernel would tell of.
 */
static gboolean is_deleted(gpointer id, gpointer value, gpointer with_watched)
{
    const OfferedFile *file = value;
    struct stat status;

    return file->handle && (with_watched || !file->is_watched) &&
           (fstat(file->fd, &status) < 0 || status.st_nlink == 0);
}

/* An open file that has been deleted keeps its space, and its filesystem from being remounted
 * read-only. So it is released as soon as the kernel tells of it, and not only at the next audit.
 */
static void await_request(Service *service)
{
    struct pollfd sources[] = {{service->changes_fd, POLLIN}, {SOCKET_FD, POLLIN}};
    _Alignas(struct inotify_event) char events[4096];

    while (poll(sources, G_N_ELEMENTS(sources), -1) > 0 && sources[0].revents) {
        gboolean has_changed = FALSE;
        for (ssize_t length; (length = read(service->changes_fd, events, sizeof events)) > 0;) {
            /* Events about a file have no name, and so are all of one size. */
            for (struct inotify_event *event = (void *)events; (char *)event < events + length;
                 event++)
                has_changed |= event->mask != IN_IGNORED;
        }
        if (has_changed)
            g_hash_table_foreach_remove(service->files, is_deleted, GINT_TO_POINTER(TRUE));
    }
}

static void release_files(GHashTable *files, const HolderRequest *request)
{
    for (guint i = 0; i < request->count; i++) {
        gpointer id = GUINT_TO_POINTER(request->files[i]);
        OfferedFile *file = g_hash_table_lookup(files, id);
        if (!file)
            continue;
        file->yields = TRUE;
        file->evicts = request->command == HOLDER_EVICT;
        g_hash_table_remove(files, id);
    }
}

static int report(const Service *service, const HolderRequest *request)
{
    const Instance *holder = service->holder;
    HolderReply message = {
        .news = HOLDER_REPORT, .serial = request->serial, .refused_bytes = service->refused_bytes};
    int status = holder->plugin->holder.refresh(holder->self, request->command == HOLDER_TOUCH,
                                                &message.held_bytes);

    if (status == PRELOAD_OK)
        reply(&message);
    return status;
}

static int serve(Instance *holder)
{
    GHashTable *files = g_hash_table_new_full(NULL, NULL, NULL, release_file);
    /* Watches are rationed by user, so a process that still has a person's id takes none. */
    Service service = {holder, files, 0, geteuid() == UNUSED_ID ? inotify_init1(IN_NONBLOCK) : -1};
    g_autofree HolderRequest *request = g_new(HolderRequest, 1);
    int status = PRELOAD_OK;

    for (int fd = -1; status == PRELOAD_OK;) {
        await_request(&service);
        if (!receive(request, &fd))
            break;
        if (request->command == HOLDER_AUDIT)
            g_hash_table_foreach_remove(files, is_deleted, NULL);
        if (request->command == HOLDER_HOLD)
            status = hold_file(&service, request, fd);
        else if (request->command == HOLDER_RELEASE || request->command == HOLDER_EVICT)
            release_files(files, request);
        else
            status = report(&service, request);
    }
    g_autofree char *cause = instance_take_cause();
    g_hash_table_unref(files);
    if (status == PRELOAD_OK)
        return EXIT_SUCCESS;
    return send_failure(cause);
}

/* ---- Starting ---- */

static void prepare_process(void)
{
    /* These may be sent to every process that runs the daemon's program. */
    static const int ignored[] = {SIGHUP, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2};
    struct rlimit files;
    sigset_t none;

    prctl(PR_SET_NAME, HOLDER_PROCESS_NAME);
    for (guint i = 0; i < G_N_ELEMENTS(ignored); i++)
        signal(ignored[i], SIG_IGN);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    (void)!chdir("/");
    fcntl(HOLDER_LIFELINE_FD, F_SETOWN, getpid());
    fcntl(HOLDER_LIFELINE_FD, F_SETSIG, SIGKILL);
    fcntl(HOLDER_LIFELINE_FD, F_SETFL, O_ASYNC);

    /* If memory ever does run out, this process should be the first to go. */
    int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
    if (fd >= 0) {
        (void)!write(fd, "1000", strlen("1000"));
        close(fd);
    }
}

static gboolean drop_privileges(const Instance *holder, GError **error)
{
    if (!privileges_change_user(UNUSED_ID, UNUSED_ID))
        send_log(&holder->host, PRELOAD_LOG_NOTICE,
                 "the holding process may not change its user, and only drops its capabilities");
    return privileges_drop_capabilities() || fail_errno(error, "cannot drop privileges");
}

static InstanceConfig *read_arguments(Loader *loader, int argc, char **argv, GError **error)
{
    const Plugin *plugin = loader_get(loader, argv[ARGUMENT_PLUGIN], PRELOAD_HOLDER, error);
    g_autoptr(InstanceConfig) wanted =
        plugin ? instance_config_new(argv[ARGUMENT_PLUGIN], plugin) : NULL;

    for (int i = ARGUMENT_OPTIONS; wanted && i + 1 < argc; i += 2) {
        if (!instance_config_set(wanted, argv[i], argv[i + 1], error))
            return NULL;
    }
    return g_steal_pointer(&wanted);
}

static int run_plugin(int argc, char **argv)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Loader) loader = loader_new((char *[]){argv[ARGUMENT_FOLDER], NULL});
    g_autoptr(Config) config = config_new();
    g_autoptr(InstanceConfig) wanted = read_arguments(loader, argc, argv, &error);
    g_autoptr(Instance) holder =
        wanted ? instance_new(config, wanted, &(InstanceContext){0}, &error) : NULL;

    if (!holder || !drop_privileges(holder, &error))
        return send_failure(error->message);
    if (!instance_is_on(holder))
        return send_failure(holder->off_cause);
    holder->host.log = send_log;
    return serve(holder);
}

int holder_service_main(int argc, char **argv)
{
    if (argc < ARGUMENT_OPTIONS)
        return EXIT_FAILURE;
    prepare_process();
    log_set_level((int)g_ascii_strtoll(argv[ARGUMENT_LOG_LEVEL], NULL, 10));
    /* Exit handlers would need what this process has given up, such as the right to read /proc. */
    _exit(run_plugin(argc, argv));
}
