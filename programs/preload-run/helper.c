#include "programs/preload-run/helper.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "autoclose.h"
#include "programs/commands/command-line.h"
#include "programs/preload-run/learning.h"
#include "programs/profiling/fit.h"
#include "programs/profiling/warm.h"

/* The command waits this long for the helper to read its profile. */
#define PATIENCE_MS 1000

/* What the helper tells the process that will become the command. */
typedef struct {
    pid_t tracer; /* that asks for permission, or 0 */
    char warning[PATH_MAX];
} Message;

/* ---- The helper ---- */

typedef struct {
    Watched watched;
    atomic_bool is_tracing; /* a tracer sees the command end, and may then still have to write */
    sem_t thread_started;
} Helper;

static gpointer exit_with_command(gpointer data)
{
    Helper *helper = data;

    while (!watched_has_ended(&helper->watched, 100))
        continue;
    if (!helper->is_tracing)
        _exit(0);
    return NULL;
}

static gpointer run_thread(gpointer data)
{
    Helper *helper = data;

    sem_post(&helper->thread_started);
    return exit_with_command(helper);
}

/* Once it has started, the thread holds no lock and takes no signal, so the process may fork and
 * trace as if alone. While it starts, it may hold a lock of the allocator's. */
static void end_with_command(Helper *helper)
{
    sigset_t all, old;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    sem_init(&helper->thread_started, 0, 0);
    if (pthread_create(&(pthread_t){0}, NULL, run_thread, helper) != 0)
        _exit(0);
    sem_wait(&helper->thread_started);
    pthread_sigmask(SIG_SETMASK, &old, NULL);
}

/* Returns the pid of the process that fetches, or -1. */
static pid_t start_fetching(const Profile *profile, Helper *helper)
{
    pid_t fetcher = profile ? fork() : -1;

    if (fetcher != 0)
        return fetcher;
    end_with_command(helper);
    /* With all cached, a full fetch would only take CPU time from the command. */
    if (chdir("/") < 0 || (profile->len == 1 && fit_seems_cached(profile->pdata[0])))
        _exit(0);
    Warmer *warmer = warmer_new("", TRUE, NULL);
    for (guint i = 0; warmer && i < profile->len; i++)
        warmer_add(warmer, profile->pdata[i], FALSE);
    if (warmer)
        warmer_fetch_beside(warmer);
    _exit(0);
}

/* In a new pid namespace, /proc may still be that of the old one. */
static gboolean has_own_proc(void)
{
    g_autofree char *self = g_file_read_link("/proc/self", NULL);

    return self && g_ascii_strtoll(self, NULL, 10) == getpid();
}

/* It does not return. */
static void help(const char *profile, char *const *command, Helper *helper)
{
    const Watched *watched = &helper->watched;
    g_autoptr(GError) error = NULL;
    Message message = {0};
    Store store = {0};

    signal(SIGCHLD, SIG_DFL);
    signal(SIGXFSZ, SIG_IGN);
    end_with_command(helper);
    if (!store_open(&store, profile, command, &error))
        g_strlcpy(message.warning, error->message, sizeof message.warning);
    /* Trees seldom move, and finding that out takes several round trips. */
    pid_t fetcher = start_fetching(store.profile, helper);
    if (store_follow_trees(&store, command) && fetcher > 0) {
        kill(fetcher, SIGKILL);
        fetcher = start_fetching(store.profile, helper);
    }
    if (store_needs_learning(&store, TRUE) && has_own_proc())
        message.tracer = getpid();
    Learning *learning = message.tracer ? learning_new(&store, command) : NULL;
    (void)!chdir("/");
    send(watched->gate_fd, &message, sizeof message, MSG_NOSIGNAL);

    helper->is_tracing = learning != NULL;
    if (learning && read(watched->gate_fd, &(char){0}, 1) == 1)
        learning_run(learning, watched);
    /* After the fetch all the names are cached, so a full look at them costs little. */
    if (!learning && waitpid(fetcher, NULL, 0) > 0 && store_needs_learning(&store, FALSE))
        store_mark_stale(&store);
    _exit(0);
}

/* ---- Between the two ---- */

/* Or a pipe of the command's would stay open after the command has closed it. */
static void keep_only_descriptors(Watched *watched)
{
    int pidfd = fcntl(watched->pidfd, F_DUPFD, 5), gate_fd = fcntl(watched->gate_fd, F_DUPFD, 5);
    int nothing = open("/", O_PATH);

    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        dup2(nothing, fd);
    watched->gate_fd = dup2(gate_fd, 3);
    watched->pidfd = dup2(pidfd, 4);
    int first = watched->pidfd < 0 ? 4 : 5;
    if (syscall(SYS_close_range, first, ~0U, 0) < 0) {
        for (long fd = MIN(sysconf(_SC_OPEN_MAX), G_MAXUINT16); fd >= first; fd--)
            close((int)fd);
    }
}

/* It does not return. The helper is its child, and so an orphan once it has ended. But where the
 * command would adopt that orphan, it stays for as long as the command does. */
static void keep_helper(const char *profile, char *const *command, Helper *helper, gboolean stays)
{
    setsid();
    keep_only_descriptors(&helper->watched);
    signal(SIGCHLD, SIG_IGN);
    prctl(PR_SET_CHILD_SUBREAPER, stays);
    if (fork() == 0)
        help(profile, command, helper);
    close(helper->watched.gate_fd);
    if (stays && chdir("/") == 0)
        exit_with_command(helper);
    _exit(0);
}

/* ---- The command's process ---- */

static gboolean receive(int fd, Message *message)
{
    return poll(&(struct pollfd){fd, POLLIN}, 1, PATIENCE_MS) > 0 &&
           recv(fd, message, sizeof *message, 0) == sizeof *message;
}

void helper_start(const char *profile, char *const *command)
{
    Message message;
    int is_subreaper = FALSE;
    int gate[2];

    /* Our end closes at the exec, which the helper can so wait for. */
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, gate) < 0)
        return;
    autoclose int pidfd = (int)syscall(SYS_pidfd_open, getpid(), 0);
    Helper helper = {{getpid(), pidfd, gate[1]}};
    prctl(PR_GET_CHILD_SUBREAPER, &is_subreaper);
    gboolean adopts_orphans = is_subreaper || getpid() == 1;

    /* This is fork() with no signal at the child's end. wait() does not see such a child. */
    pid_t keeper = (pid_t)syscall(SYS_clone, 0, 0, 0, 0, 0);
    if (keeper == 0)
        keep_helper(profile, command, &helper, adopts_orphans);
    close(gate[1]);
    if (keeper > 0 && !adopts_orphans)
        waitpid(keeper, NULL, __WALL);
    if (!receive(gate[0], &message))
        return;
    if (message.warning[0])
        program_say("going on without a profile: %s", message.warning);
    if (message.tracer) {
        /* Yama lets only an ancestor trace, unless it is told of another. */
        prctl(PR_SET_PTRACER, (gulong)message.tracer);
        send(gate[0], "", 1, MSG_NOSIGNAL);
        receive(gate[0], &message);
    }
}
