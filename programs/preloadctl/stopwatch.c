#include "programs/preloadctl/stopwatch.h"

#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "procfs.h"
#include "util/error.h"

#define POLL_US 10000
#define MAX_RUN_US (120 * G_TIME_SPAN_SECOND)
#define EXIT_GRACE_US (3 * G_TIME_SPAN_SECOND)

static volatile sig_atomic_t interrupted;

static void on_interrupt(int number)
{
    interrupted = 1;
}

static void find_caller(Stopwatch *watch)
{
    const char *text = geteuid() == 0 ? g_getenv("SUDO_UID") : NULL;
    const struct passwd *user = text ? getpwuid((uid_t)g_ascii_strtoull(text, NULL, 10)) : NULL;

    if (!user || user->pw_uid == 0)
        return;
    watch->uid = user->pw_uid;
    watch->gid = user->pw_gid;
    watch->environment = g_environ_setenv(watch->environment, "HOME", user->pw_dir, TRUE);
    watch->environment = g_environ_setenv(watch->environment, "USER", user->pw_name, TRUE);
    watch->environment = g_environ_setenv(watch->environment, "LOGNAME", user->pw_name, TRUE);

    g_autofree char *name = g_strdup(user->pw_name);
    do
        watch->groups = g_renew(gid_t, watch->groups, ++watch->group_count);
    while (getgrouplist(name, watch->gid, watch->groups, &watch->group_count) < 0);
}

void stopwatch_init(Stopwatch *watch, char **command, int settle_ms)
{
    static const int caught[] = {SIGINT, SIGTERM, SIGQUIT, SIGHUP};
    const struct sigaction action = {.sa_handler = on_interrupt};

    *watch =
        (Stopwatch){.command = command, .settle_ms = settle_ms, .environment = g_get_environ()};
    find_caller(watch);
    for (guint i = 0; i < G_N_ELEMENTS(caught); i++)
        sigaction(caught[i], &action, NULL);
}

void stopwatch_clear(Stopwatch *watch)
{
    g_free(watch->groups);
    g_strfreev(watch->environment);
}

static void prepare_child(gpointer data)
{
    const Stopwatch *watch = data;

    setpgid(0, 0);
    if (watch->uid != 0 && (setgroups((size_t)watch->group_count, watch->groups) < 0 ||
                            setgid(watch->gid) < 0 || setuid(watch->uid) < 0))
        _exit(EXIT_FAILURE);
}

/* Whether any of its threads is running or waiting for a disk. */
static gboolean process_is_busy(const char *pid)
{
    g_autofree char *directory = g_build_filename("/proc", pid, "task", NULL);
    g_autoptr(GDir) threads = g_dir_open(directory, 0, NULL);

    for (const char *name; threads && (name = g_dir_read_name(threads));) {
        g_autofree char *file = g_build_filename(name, "stat", NULL);
        g_autofree char *text = procfs_read_text(directory, file);
        const char *end = text ? strrchr(text, ')') : NULL;
        if (end && end[1] && (end[2] == 'R' || end[2] == 'D'))
            return TRUE;
    }
    return FALSE;
}

static gboolean group_is_busy(pid_t group)
{
    g_autoptr(GDir) proc = g_dir_open("/proc", 0, NULL);

    for (const char *name; proc && (name = g_dir_read_name(proc));) {
        pid_t pid = (pid_t)g_ascii_strtoll(name, NULL, 10);
        if (pid > 0 && getpgid(pid) == group && process_is_busy(name))
            return TRUE;
    }
    return FALSE;
}

/* Leaves it unreaped. `options` is 0 or WNOHANG. */
static gboolean has_exited(pid_t leader, int options, siginfo_t *info)
{
    info->si_pid = 0;
    return waitid(P_PID, (id_t)leader, info, WEXITED | WNOWAIT | options) == 0 && info->si_pid != 0;
}

/* The leader is not reaped until the end, so the group's id cannot have gone to anybody else. */
static void end_group(pid_t leader)
{
    gint64 deadline_us = g_get_monotonic_time() + EXIT_GRACE_US;
    siginfo_t info = {0};

    kill(-leader, SIGTERM);
    while (!has_exited(leader, WNOHANG, &info) && g_get_monotonic_time() < deadline_us)
        g_usleep(POLL_US);
    kill(-leader, SIGKILL);
}

static void wait_a_moment(const Stopwatch *watch)
{
    if (watch->poll)
        watch->poll(watch->data);
    g_usleep(POLL_US);
}

/* Returns the time of its exit. */
static gint64 await_exit(const Stopwatch *watch, pid_t leader)
{
    siginfo_t info;

    while (!interrupted && !has_exited(leader, watch->poll ? WNOHANG : 0, &info))
        wait_a_moment(watch);
    return g_get_monotonic_time();
}

/* Returns the time of its last activity, or -1 if it never rests. */
static gint64 await_idle(const Stopwatch *watch, pid_t leader, gint64 start_us)
{
    gint64 active_us = start_us;

    while (!interrupted && active_us - start_us < MAX_RUN_US) {
        if (group_is_busy(leader))
            active_us = g_get_monotonic_time();
        else if (g_get_monotonic_time() - active_us >= (gint64)watch->settle_ms * 1000)
            return active_us;
        wait_a_moment(watch);
    }
    return -1;
}

gboolean stopwatch_run(Stopwatch *watch, double *seconds, GError **error)
{
    GSpawnFlags flags = G_SPAWN_SEARCH_PATH | G_SPAWN_DO_NOT_REAP_CHILD |
                        G_SPAWN_STDOUT_TO_DEV_NULL | G_SPAWN_STDERR_TO_DEV_NULL;
    gint64 start_us = g_get_monotonic_time();
    GPid leader = 0;
    siginfo_t info;

    if (!g_spawn_async(NULL, watch->command, watch->environment, flags, prepare_child, watch,
                       &leader, error))
        return FALSE;
    gint64 end_us =
        watch->settle_ms ? await_idle(watch, leader, start_us) : await_exit(watch, leader);
    gboolean failed = has_exited(leader, WNOHANG, &info) && info.si_status != 0;
    if (watch->settle_ms || interrupted)
        end_group(leader);
    waitpid(leader, NULL, 0);

    *seconds = (double)(end_us - start_us) / 1e6;
    if (interrupted)
        return fail(error, "interrupted");
    if (end_us < 0)
        return fail(error, "%s never idled for %d ms; try a shorter --settle", watch->command[0],
                    watch->settle_ms);
    return !failed || fail(error, "%s failed; run it by itself to see why", watch->command[0]);
}
