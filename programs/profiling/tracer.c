#include "programs/profiling/tracer.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/personality.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/error.h"

/* Samples put mapped pages in order of first use. They come by the count of system calls and not by
 * the clock, so that a command that does the same gives the same profile. */
#define CALLS_PER_SAMPLE 256
/* What is asked to end gets this long before it is killed. */
#define GRACE_US (3 * G_TIME_SPAN_SECOND)
/* Where tracing is refused, samples are this far apart. */
#define POLL_US 2000
/* A watched command is asked for news this often, and is let go after the limit in any case. */
#define TICK_US (G_TIME_SPAN_SECOND / 2)
#define WATCH_LIMIT_US (300 * G_TIME_SPAN_SECOND)
#define WATCHDOG_S 5

#define OPTIONS                                                                                    \
    (PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE |      \
     PTRACE_O_TRACEEXEC | PTRACE_O_TRACEEXIT)
#define SYSCALL_STOP (SIGTRAP | 0x80)

/* PTRACE_GET_SYSCALL_INFO and its struct, which the C libraries' headers name differently. */
#define GET_SYSCALL_INFO 0x420e
enum {
    INFO_ENTRY = 1,
    INFO_EXIT,
};
typedef struct {
    guint8 kind, padding[3];
    guint32 architecture;
    guint64 instruction_pointer, stack_pointer;
    guint64 number_or_result;
    guint64 arguments[6];
} SyscallInfo;

typedef struct {
    Call call;
    gboolean is_in_call;
    guint calls;
    int fault; /* the signal of a fault since its last call, or 0 */
} Thread;

typedef struct {
    Recording *recording;
    TraceResult *result;
    pid_t first;          /* 0 once it has ended */
    GHashTable *threads;  /* id -> Thread */
    guint32 architecture; /* ours; a program of another numbers its calls differently */
    gboolean awaits_all;
    gint64 deadline_us;
    sigset_t signals;

    /* The rest is for a command that is watched. */
    TraceSave save; /* NULL if it is not */
    void *data;
    guint saved_steps;
    gboolean is_done;
} Tracer;

static long trace_request(long request, pid_t thread, gulong address, gulong data)
{
    return syscall(SYS_ptrace, request, thread, address, data);
}

/* ---- Starting ---- */

/* The child waits until our end of the gate is shut, and writes the errno of a failed exec to it.
 */
static pid_t spawn(char *const *command, const sigset_t *mask, int output_fd, int gate[2])
{
    pid_t child = fork();

    close(gate[child != 0]);
    if (child != 0)
        return child;
    dup2(output_fd, STDOUT_FILENO);
    sigprocmask(SIG_SETMASK, mask, NULL);
    /* The pages that a fault maps depend on the address, so random ones would change the profile.
     */
    personality(personality(0xffffffff) | ADDR_NO_RANDOMIZE);
    if (read(gate[1], &(char){0}, 1) == 0)
        execvp(command[0], command);
    int problem = errno;
    _exit(write(gate[1], &problem, sizeof problem) < 0 ? 126 : 127);
}

/* ---- Stops ---- */

static Thread *find_thread(const Tracer *tracer, pid_t id)
{
    Thread *thread = g_hash_table_lookup(tracer->threads, GINT_TO_POINTER(id));

    if (!thread)
        g_hash_table_insert(tracer->threads, GINT_TO_POINTER(id), thread = g_new0(Thread, 1));
    return thread;
}

/* Takes the first process, and lets it through the gate. */
static void attach(Tracer *tracer, pid_t pid, int gate_fd)
{
    tracer->first = pid;
    find_thread(tracer, pid);
    tracer->recording->was_traced = trace_request(PTRACE_SEIZE, pid, 0, OPTIONS) == 0;
    *tracer->result = (TraceResult){.refusal = tracer->recording->was_traced ? 0 : errno};
    if (tracer->recording->was_traced)
        trace_request(PTRACE_INTERRUPT, pid, 0, 0);
    shutdown(gate_fd, SHUT_WR);
    /* A sample before the exec would be of ourselves. A tracee cannot exec until it is followed. */
    if (!tracer->recording->was_traced)
        recv(gate_fd, &(char){0}, 1, MSG_PEEK);
}

static guint count_steps(const Tracer *tracer)
{
    return tracer->recording->app ? observation_steps(tracer->recording->observation) : 0;
}

static void save_news(Tracer *tracer, gboolean has_failed, gboolean waits)
{
    if (tracer->save && count_steps(tracer) != tracer->saved_steps)
        tracer->save(tracer->data, has_failed, waits);
    tracer->saved_steps = count_steps(tracer);
}

/* Returns TRUE if the call would not work as usual under a tracer, so that the thread is let go. */
static gboolean steps_aside(Tracer *tracer, pid_t id, const Call *call)
{
    if (!tracer->save || (call->number != SYS_ptrace && !call_gains_privilege(id, call)))
        return FALSE;
    tracer->is_done |= call->number == SYS_ptrace || id == tracer->first;
    if (tracer->is_done)
        save_news(tracer, FALSE, TRUE);
    else
        trace_request(PTRACE_DETACH, id, 0, 0);
    return TRUE;
}

/* Returns whether the thread is still to be followed. */
static gboolean on_syscall(Tracer *tracer, pid_t id, Thread *thread)
{
    SyscallInfo info = {0};

    if (trace_request(GET_SYSCALL_INFO, id, sizeof info, (gulong)&info) < 0) {
        tracer->recording->has_unseen |= errno != ESRCH;
        return TRUE;
    }
    if (!tracer->architecture)
        tracer->architecture = info.architecture;
    if (info.kind == INFO_ENTRY && ++thread->calls % CALLS_PER_SAMPLE == 0)
        recording_sample(tracer->recording, id);
    if (info.architecture != tracer->architecture) {
        tracer->recording->has_unseen = TRUE;
    } else if (info.kind == INFO_ENTRY) {
        thread->call = (Call){info.number_or_result};
        memcpy(thread->call.arguments, info.arguments, sizeof info.arguments);
        recording_enter_call(tracer->recording, id, &thread->call);
        if (steps_aside(tracer, id, &thread->call))
            return FALSE;
    } else if (info.kind == INFO_EXIT && thread->is_in_call) {
        thread->call.result = (gint64)info.number_or_result;
        recording_leave_call(tracer->recording, id, &thread->call);
    }
    thread->is_in_call = info.kind == INFO_ENTRY;
    thread->fault = 0;
    return TRUE;
}

static void on_stop(Tracer *tracer, pid_t id, int status)
{
    Thread *thread = find_thread(tracer, id);
    int event = status >> 16;
    int signal = WSTOPSIG(status);
    gulong message = 0;

    if (signal == SYSCALL_STOP) {
        if (!on_syscall(tracer, id, thread))
            return;
    } else if (event == PTRACE_EVENT_EXEC) {
        /* Another thread that execs takes the first one's id. */
        if (trace_request(PTRACE_GETEVENTMSG, id, 0, (gulong)&message) == 0 && (pid_t)message != id)
            g_hash_table_remove(tracer->threads, GSIZE_TO_POINTER(message));
        *thread = (Thread){0};
        recording_note_exec(tracer->recording, id);
    } else if (event == PTRACE_EVENT_EXIT) {
        recording_sample(tracer->recording, id);
        /* The end of process 1 would be ours too, and whatever comes next may need the profile. */
        if (id == tracer->first && trace_request(PTRACE_GETEVENTMSG, id, 0, (gulong)&message) == 0)
            save_news(tracer, message != 0, TRUE);
    } else if (!event &&
               (signal == SIGSEGV || signal == SIGBUS || signal == SIGILL || signal == SIGFPE)) {
        /* A fault does not kill a process 1 that is traced, and so would come again for ever. */
        tracer->is_done |= tracer->first == 1 && thread->fault == signal;
        thread->fault = signal;
    } else if (event == PTRACE_EVENT_STOP && signal != SIGTRAP) {
        /* It has been told to stop, and stays so until it is told to go on. */
        trace_request(PTRACE_LISTEN, id, 0, 0);
        return;
    }
    trace_request(PTRACE_SYSCALL, id, 0, event || signal == SYSCALL_STOP ? 0 : (gulong)signal);
}

/* Returns FALSE if nothing had happened. */
static gboolean take_event(Tracer *tracer)
{
    int status = 0;
    pid_t id = waitpid(-1, &status, __WALL | WNOHANG);

    if (id < 0)
        g_hash_table_remove_all(tracer->threads);
    if (id <= 0)
        return FALSE;
    if (WIFSTOPPED(status)) {
        on_stop(tracer, id, status);
        return TRUE;
    }
    g_hash_table_remove(tracer->threads, GINT_TO_POINTER(id));
    if (id == tracer->first) {
        tracer->result->status = status;
        tracer->first = 0;
    }
    return TRUE;
}

/* ---- Without tracing ---- */

static void sample_tree(const Tracer *tracer)
{
    g_autoptr(GArray) processes = g_array_new(FALSE, FALSE, sizeof(pid_t));

    g_array_append_val(processes, tracer->first);
    for (guint i = 0; i < processes->len; i++) {
        pid_t pid = g_array_index(processes, pid_t, i);
        g_autofree char *folder = g_strdup_printf("/proc/%d/task/%d", pid, pid);
        g_autofree char *children = procfs_read(folder, "children", 65536, NULL);

        if (!tracer->recording->was_traced)
            recording_note_exec(tracer->recording, pid);
        recording_sample(tracer->recording, pid);
        for (char *rest = children; rest && (pid = (pid_t)strtol(rest, &rest, 10)) > 0;)
            g_array_append_val(processes, pid);
    }
}

/* ---- Ending ---- */

/* The ids are those of our own children and tracees, which cannot have been given out again. */
static void end_all(Tracer *tracer)
{
    g_autoptr(GList) ids = g_hash_table_get_keys(tracer->threads);

    for (const GList *link = ids; link; link = link->next)
        kill(GPOINTER_TO_INT(link->data), tracer->result->was_ended ? SIGKILL : SIGTERM);
    tracer->result->was_ended = TRUE;
    tracer->deadline_us = g_get_monotonic_time() + GRACE_US;
}

static void await_signal(Tracer *tracer, gint64 longest_us)
{
    gint64 wait_us = CLAMP(tracer->deadline_us - g_get_monotonic_time(), 0, longest_us);
    struct timespec timeout = {wait_us / G_USEC_PER_SEC, wait_us % G_USEC_PER_SEC * 1000};
    int signal = sigtimedwait(&tracer->signals, NULL, &timeout);

    if ((signal > 0 && signal != SIGCHLD) || g_get_monotonic_time() >= tracer->deadline_us)
        end_all(tracer);
}

static void follow(Tracer *tracer)
{
    gboolean is_traced = tracer->recording->was_traced;

    while (tracer->first || (tracer->awaits_all && g_hash_table_size(tracer->threads) > 0)) {
        gint64 longest_us = is_traced ? G_TIME_SPAN_SECOND : POLL_US;

        if (!is_traced && tracer->first)
            sample_tree(tracer);
        await_signal(tracer, take_event(tracer) ? 0 : longest_us);
    }
    /* What lives on, such as a session's bus, is let go when we exit. */
    g_autoptr(GList) ids = g_hash_table_get_keys(tracer->threads);
    for (const GList *link = ids; link; link = link->next)
        recording_sample(tracer->recording, GPOINTER_TO_INT(link->data));
}

gboolean tracer_run(Recording *recording, char *const *command, double limit_s, int output_fd,
                    TraceResult *result, GError **error)
{
    g_autoptr(GHashTable) threads = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    Tracer tracer = {recording, result, .threads = threads, .awaits_all = limit_s > 0};
    sigset_t old_mask;
    int gate[2];
    int problem = 0;

    sigemptyset(&tracer.signals);
    sigaddset(&tracer.signals, SIGCHLD);
    sigaddset(&tracer.signals, SIGINT);
    sigaddset(&tracer.signals, SIGTERM);
    sigaddset(&tracer.signals, SIGHUP);
    signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &tracer.signals, &old_mask);
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, gate) < 0 ||
        (tracer.first = spawn(command, &old_mask, output_fd, gate)) < 0)
        return fail_errno(error, "cannot start a process");

    attach(&tracer, tracer.first, gate[0]);
    tracer.deadline_us = G_MAXINT64;
    if (limit_s > 0)
        tracer.deadline_us = g_get_monotonic_time() + (gint64)(limit_s * G_USEC_PER_SEC);
    follow(&tracer);
    gboolean has_failed = read(gate[0], &problem, sizeof problem) > 0;
    close(gate[0]);
    return !has_failed || fail(error, "cannot run %s: %s", command[0], g_strerror(problem));
}

gboolean trace_result_check(const TraceResult *result, GError **error)
{
    const char *caution = "so the profile may lack what it would have gone on to read";

    if (result->was_ended || result->status == 0)
        return TRUE;
    if (WIFSIGNALED(result->status))
        return fail(error, "the command was ended by signal %d, %s", WTERMSIG(result->status),
                    caution);
    return fail(error, "the command exited with status %d, %s", WEXITSTATUS(result->status),
                caution);
}

/* ---- A command that is not our child ---- */

gboolean watched_has_ended(const Watched *watched, int wait_ms)
{
    return poll(&(struct pollfd){watched->pidfd, POLLIN}, 1, wait_ms) > 0 ||
           (kill(watched->pid, 0) < 0 && errno == ESRCH);
}

/* Follows it for one tick. The timer's SIGKILL also ends a tracer that has been stopped. */
static void watch_briefly(Tracer *tracer, const Watched *watched, timer_t watchdog)
{
    const struct timespec rest = {.tv_nsec = TICK_US * 1000 / 4};

    for (gint64 until_us = g_get_monotonic_time() + TICK_US;
         tracer->first && !tracer->is_done && g_get_monotonic_time() < until_us;) {
        timer_settime(watchdog, 0, &(struct itimerspec){.it_value.tv_sec = WATCHDOG_S}, NULL);
        if (!tracer->recording->was_traced) {
            sample_tree(tracer);
            tracer->is_done = watched_has_ended(watched, POLL_US / 1000);
        } else if (!take_event(tracer)) {
            sigtimedwait(&tracer->signals, NULL, &rest);
        }
    }
}

void tracer_watch(Recording *recording, const Watched *watched, TraceSave save, void *data)
{
    g_autoptr(GHashTable) threads = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    TraceResult result = {0};
    Tracer tracer = {recording, &result, .threads = threads, .save = save, .data = data};
    gint64 began_us = g_get_monotonic_time(), news_us = began_us, now_us = began_us;
    timer_t watchdog;

    sigemptyset(&tracer.signals);
    sigaddset(&tracer.signals, SIGCHLD);
    sigprocmask(SIG_SETMASK, &tracer.signals, NULL);
    if (timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_signo = SIGKILL}, &watchdog) < 0)
        return;
    attach(&tracer, watched->pid, watched->gate_fd);

    while (tracer.first && !tracer.is_done && now_us - began_us < WATCH_LIMIT_US &&
           now_us - news_us < WATCH_QUIET_S * G_TIME_SPAN_SECOND) {
        guint steps = count_steps(&tracer);
        watch_briefly(&tracer, watched, watchdog);
        if (tracer.first && !tracer.is_done)
            sample_tree(&tracer);
        now_us = g_get_monotonic_time();
        if (count_steps(&tracer) != steps)
            news_us = now_us;
        else
            save_news(&tracer, FALSE, FALSE);
    }
    save_news(&tracer, result.status != 0, FALSE);
}
