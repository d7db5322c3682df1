#include "hold/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/error.h"
#include "util/log.h"
#include "util/loop.h"

#define HEADER_BYTES offsetof(HolderRequest, ranges)
/* Unmapping takes about 50 ms for each GiB. */
#define PATIENCE_MS 1000

struct Channel {
    ChannelListener listener;
    char *label;
    pid_t pid;
    int fd;
    int lifeline_fd; /* see HOLDER_LIFELINE_FD; -1 once it is closed */
    guint source, kill_source;
    gboolean is_ending;
};

/* ---- Replies ---- */

static gboolean kill_process(gpointer data)
{
    Channel *channel = data;

    g_clear_handle_id(&channel->kill_source, g_source_remove);
    if (channel->lifeline_fd >= 0)
        close(channel->lifeline_fd);
    channel->lifeline_fd = -1;
    return G_SOURCE_REMOVE;
}

static gboolean on_reply(int fd, GIOCondition condition, gpointer data)
{
    Channel *channel = data;
    HolderReply reply;
    ssize_t length = recv(fd, &reply, sizeof reply, MSG_DONTWAIT);

    if (length < 0 && errno == EAGAIN)
        return G_SOURCE_CONTINUE;
    if (length != sizeof reply) {
        if (!channel->is_ending)
            channel->listener.failed(channel->listener.data, "the holding process has ended");
        /* Its socket is closed a moment before its other files are. */
        kill_process(channel);
        waitpid(channel->pid, NULL, 0);
        channel->listener.ended(channel->listener.data);
        return G_SOURCE_CONTINUE;
    }
    reply.text[sizeof reply.text - 1] = '\0';

    if (reply.news == HOLDER_REPORT)
        channel->listener.reported(channel->listener.data, &reply);
    else if (reply.news == HOLDER_LOG)
        log_at(reply.level, "%s: %s", channel->label, reply.text);
    else
        channel->listener.failed(channel->listener.data, reply.text);
    return G_SOURCE_CONTINUE;
}

gboolean channel_await(Channel *channel)
{
    struct pollfd socket = {.fd = channel->fd, .events = POLLIN};

    if (poll(&socket, 1, PATIENCE_MS) > 0)
        return on_reply(channel->fd, G_IO_IN, channel);
    if (!channel->is_ending || channel->lifeline_fd < 0)
        return FALSE;
    kill_process(channel);
    return poll(&socket, 1, PATIENCE_MS) > 0 && on_reply(channel->fd, G_IO_IN, channel);
}

/* ---- Life ---- */

static GStrv make_arguments(const Instance *holder)
{
    g_autoptr(GStrvBuilder) words = g_strv_builder_new();
    g_autofree char *folder = g_path_get_dirname(holder->plugin->path);
    g_autofree char *level = g_strdup_printf("%d", log_level());

    g_strv_builder_add(words, HOLDER_PROCESS_NAME);
    g_strv_builder_add(words, level);
    g_strv_builder_add(words, folder);
    g_strv_builder_add(words, holder->plugin->descriptor.name);
    for (const struct preload_option *option = holder->plugin->descriptor.options; option->name;
         option++) {
        g_strv_builder_add(words, option->name);
        g_strv_builder_add(words, g_hash_table_lookup(holder->wanted->options, option->name));
    }
    return g_strv_builder_end(words);
}

/* Returns 0 or an errno. */
static int spawn(const Instance *holder, int socket_fd, int lifeline_fd, pid_t *pid)
{
    g_auto(GStrv) arguments = make_arguments(holder);
    posix_spawn_file_actions_t actions;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, socket_fd, STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, lifeline_fd, HOLDER_LIFELINE_FD);
    int problem = posix_spawn(pid, "/proc/self/exe", &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return problem;
}

Channel *channel_open(const Instance *holder, const ChannelListener *listener, GError **error)
{
    int ends[2] = {-1, -1};
    int lifeline[2] = {-1, -1};
    pid_t pid = 0;

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0 &&
        pipe2(lifeline, O_CLOEXEC) == 0)
        errno = spawn(holder, ends[1], lifeline[0], &pid);
    gboolean has_started = errno == 0 || fail_errno(error, "cannot start the holding process");
    close(ends[1]);
    close(lifeline[0]);
    if (!has_started) {
        close(ends[0]);
        close(lifeline[1]);
        return NULL;
    }

    Channel *channel = g_new(Channel, 1);
    *channel = (Channel){*listener, g_strdup(holder->label), pid, ends[0], lifeline[1]};
    channel->source = loop_watch_fd(channel->fd, on_reply, channel);
    return channel;
}

void channel_end(Channel *channel)
{
    if (channel->is_ending)
        return;
    channel->is_ending = TRUE;
    /* This also ends the sending of any worker. */
    shutdown(channel->fd, SHUT_WR);
    channel->kill_source = g_timeout_add(PATIENCE_MS, kill_process, channel);
}

void channel_free(Channel *channel)
{
    kill_process(channel);
    g_source_remove(channel->source);
    close(channel->fd);
    g_free(channel->label);
    g_free(channel);
}

/* ---- Requests ---- */

gboolean channel_ask(Channel *channel, HolderCommand command, guint32 serial)
{
    g_autofree HolderRequest *request = g_new(HolderRequest, 1);

    request->command = command;
    request->count = request->file = 0;
    request->serial = serial;
    return send(channel->fd, request, HEADER_BYTES, MSG_DONTWAIT | MSG_NOSIGNAL) > 0;
}

gboolean channel_release(Channel *channel, HolderCommand command, const GArray *files)
{
    g_autofree HolderRequest *request = g_new0(HolderRequest, 1);

    request->command = command;
    for (guint done = 0; done < files->len; done += request->count) {
        request->count = MIN(files->len - done, HOLDER_MAX_FILES);
        gsize bytes = request->count * sizeof request->files[0];
        memcpy(request->files, &g_array_index(files, preload_file_id, done), bytes);
        if (send(channel->fd, request, HEADER_BYTES + bytes, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
            return FALSE;
    }
    return TRUE;
}

int channel_duplicate(const Channel *channel)
{
    return fcntl(channel->fd, F_DUPFD_CLOEXEC, 0);
}

gboolean channel_send_file(int channel_fd, HolderRequest *request, int file_fd)
{
    HolderControl control = {.bytes = {0}};
    struct iovec data = {request, HEADER_BYTES + request->count * sizeof request->ranges[0]};
    struct msghdr message = {.msg_iov = &data,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = CMSG_SPACE(sizeof file_fd)};
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);

    request->command = HOLDER_HOLD;
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    header->cmsg_len = CMSG_LEN(sizeof file_fd);
    memcpy(CMSG_DATA(header), &file_fd, sizeof file_fd);
    return sendmsg(channel_fd, &message, MSG_NOSIGNAL) > 0;
}

guint channel_most_files(void)
{
    /* Each file takes a descriptor and a mapping, and vm.max_map_count is 65,530 or more by
     * default. The process inherits our hard limit, and needs a few descriptors for itself. */
    const rlim_t most_mappings = 60000, own_descriptors = 32;
    struct rlimit files = {0};

    getrlimit(RLIMIT_NOFILE, &files);
    return (guint)MIN(files.rlim_max - MIN(files.rlim_max, own_descriptors), most_mappings);
}
