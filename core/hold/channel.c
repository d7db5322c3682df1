#include "hold/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/error.h"
#include "util/log.h"
#include "util/loop.h"

#define HEADER_BYTES offsetof(HolderRequest, ranges)
#define REAP_INTERVAL_MS 200

struct Channel {
    ChannelListener listener;
    char *label;
    pid_t pid;
    int fd;
    guint source;
};

/* ---- Replies ---- */

static gboolean on_reply(int fd, GIOCondition condition, gpointer data)
{
    const Channel *channel = data;
    HolderReply reply;
    ssize_t length = recv(fd, &reply, sizeof reply, MSG_DONTWAIT);

    if (length < 0 && errno == EAGAIN)
        return G_SOURCE_CONTINUE;
    if (length != sizeof reply)
        reply = (HolderReply){.news = HOLDER_FAILURE, .text = "the holding process has ended"};
    reply.text[sizeof reply.text - 1] = '\0';

    if (reply.news == HOLDER_REPORT)
        channel->listener.reported(channel->listener.data, &reply);
    else if (reply.news == HOLDER_LOG)
        log_at(reply.level, "%s: %s", channel->label, reply.text);
    else
        channel->listener.failed(channel->listener.data, reply.text);
    return G_SOURCE_CONTINUE;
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
static int spawn(const Instance *holder, int socket_fd, pid_t *pid)
{
    g_auto(GStrv) arguments = make_arguments(holder);
    posix_spawn_file_actions_t actions;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, socket_fd, STDIN_FILENO);
    int problem = posix_spawn(pid, "/proc/self/exe", &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return problem;
}

Channel *channel_open(const Instance *holder, const ChannelListener *listener, GError **error)
{
    int ends[2];
    pid_t pid = 0;

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0) {
        fail_errno(error, "cannot make a socket");
        return NULL;
    }
    int problem = spawn(holder, ends[1], &pid);
    close(ends[1]);
    if (problem != 0) {
        close(ends[0]);
        fail(error, "cannot start the holding process: %s", g_strerror(problem));
        return NULL;
    }

    Channel *channel = g_new(Channel, 1);
    *channel = (Channel){*listener, g_strdup(holder->label), pid, ends[0]};
    channel->source = loop_watch_fd(channel->fd, on_reply, channel);
    return channel;
}

static gboolean is_still_running(gpointer pid)
{
    return waitpid(GPOINTER_TO_INT(pid), NULL, WNOHANG) == 0;
}

void channel_close(Channel *channel, int wait_ms)
{
    gint64 deadline_us = g_get_monotonic_time() + wait_ms * G_TIME_SPAN_MILLISECOND;
    gpointer pid = GINT_TO_POINTER(channel->pid);

    /* The daemon has no right to signal it. This also ends the sending of any worker. */
    shutdown(channel->fd, SHUT_RDWR);
    g_source_remove(channel->source);
    close(channel->fd);
    g_free(channel->label);
    g_free(channel);
    while (is_still_running(pid)) {
        if (g_get_monotonic_time() >= deadline_us) {
            g_timeout_add(REAP_INTERVAL_MS, is_still_running, pid);
            return;
        }
        g_usleep(G_TIME_SPAN_MILLISECOND);
    }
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

gboolean channel_release(Channel *channel, const GArray *files)
{
    g_autofree HolderRequest *request = g_new0(HolderRequest, 1);

    request->command = HOLDER_RELEASE;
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
