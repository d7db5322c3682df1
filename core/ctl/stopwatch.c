#include "ctl/stopwatch.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "machine/procfile.h"
#include "util/error.h"

#define POLL_US 10000
#define MAX_RUN_US (120 * G_TIME_SPAN_SECOND)
#define EXIT_GRACE_US (3 * G_TIME_SPAN_SECOND)

static volatile sig_atomic_t interrupted;

static void on_interrupt(int number)
{
    interrupted = 1;
}

void stopwatch_catch_interrupts(void)
{
    const struct sigaction action = {.sa_handler = on_interrupt};

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGHUP, &action, NULL);
}

static void lead_group(gpointer data)
{
    setpgid(0, 0);
}

/* Whether any process of the group is running or waiting for a disk. */
static gboolean group_is_busy(pid_t group)
{
    g_autoptr(GDir) proc = g_dir_open("/proc", 0, NULL);

    for (const char *name; proc && (name = g_dir_read_name(proc));) {
        pid_t pid = (pid_t)g_ascii_strtoll(name, NULL, 10);
        if (pid <= 0 || getpgid(pid) != group)
            continue;
        g_autofree char *directory = g_strconcat("/proc/", name, NULL);
        g_autofree char *text = procfile_read(directory, "stat");
        const char *end = text ? strrchr(text, ')') : NULL;
        if (end && end[1] && (end[2] == 'R' || end[2] == 'D'))
            return TRUE;
    }
    return FALSE;
}

/* The leader is not reaped until the end, so the group's id cannot have gone to anybody else. */
static void end_group(pid_t leader)
{
    gint64 deadline_us = g_get_monotonic_time() + EXIT_GRACE_US;
    siginfo_t info = {0};

    kill(-leader, SIGTERM);
    while (waitid(P_PID, (id_t)leader, &info, WEXITED | WNOHANG | WNOWAIT) == 0 && !info.si_pid &&
           g_get_monotonic_time() < deadline_us)
        g_usleep(POLL_US);
    kill(-leader, SIGKILL);
    waitpid(leader, NULL, 0);
}

/* Returns the time of its last activity. */
static gint64 await_idle(pid_t leader, gint64 start_us, int settle_ms, double hold_s)
{
    gint64 active_us = start_us;

    for (gint64 now_us = start_us; !interrupted && now_us - start_us < MAX_RUN_US;
         now_us = g_get_monotonic_time()) {
        if (group_is_busy(leader))
            active_us = now_us;
        else if (now_us - active_us >= (gint64)settle_ms * 1000 &&
                 (double)(now_us - start_us) >= hold_s * 1e6)
            break;
        g_usleep(POLL_US);
    }
    return active_us;
}

gboolean stopwatch_run(char **command, int settle_ms, double hold_s, double *seconds,
                       GError **error)
{
    GSpawnFlags flags = G_SPAWN_SEARCH_PATH | G_SPAWN_DO_NOT_REAP_CHILD |
                        G_SPAWN_STDOUT_TO_DEV_NULL | G_SPAWN_STDERR_TO_DEV_NULL;
    gint64 start_us = g_get_monotonic_time();
    GPid leader = 0;
    int status = 0;

    if (!g_spawn_async(NULL, command, NULL, flags, lead_group, NULL, &leader, error))
        return FALSE;
    gboolean exited = settle_ms == 0 && !interrupted && waitpid(leader, &status, 0) == leader;
    gint64 end_us =
        settle_ms ? await_idle(leader, start_us, settle_ms, hold_s) : g_get_monotonic_time();
    if (!exited)
        end_group(leader);

    *seconds = (double)(end_us - start_us) / 1e6;
    if (interrupted)
        return fail(error, "interrupted");
    return status == 0 || fail(error, "%s failed; run it by itself to see why", command[0]);
}
