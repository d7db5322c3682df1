/* probe DAEMON_PID MOMENT DELAY_US FILE COMMAND...: time the daemon's answer to an exec.
 *
 * Evicts FILE, executes COMMAND, and prints the seconds from the call of execve() until a read of
 * FILE has been queued. COMMAND must not read FILE before its standard input ends. The exec comes
 * DELAY_US after the daemon has come to "rest", has woken for a "cycle", or has begun a "save".
 */

#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "clock.h"

#define SYSCALL_CACHESTAT 451
#define GLANCE_US 20
#define REST_US 30000
#define PATIENCE_S 10

static double cpu_s(clockid_t clock)
{
    struct timespec used;
    if (clock_gettime(clock, &used))
        err(1, "reading the daemon's clock");
    return (double)used.tv_sec + (double)used.tv_nsec / 1e9;
}

/* The kernel brings a running thread's clock up to date only at a tick, so ask for its state. */
static bool is_running(int stat_fd)
{
    char text[256] = "";
    return pread(stat_fd, text, sizeof text - 1, 0) > 0 && strstr(text, ") R ");
}

static void await_moment(pid_t daemon, const char *moment)
{
    clockid_t clock;
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/stat", daemon, daemon);
    int stat_fd = open(path, O_RDONLY | O_CLOEXEC);
    if (stat_fd < 0 || clock_getcpuclockid(daemon, &clock))
        errx(1, "no process %d", daemon);

    for (double before_s = -1; before_s != cpu_s(clock); usleep(REST_US))
        before_s = cpu_s(clock);
    if (strcmp(moment, "save") == 0)
        kill(daemon, SIGUSR2);
    while (strcmp(moment, "cycle") == 0 && !is_running(stat_fd))
        usleep(GLANCE_US);
    close(stat_fd);
}

/* A page counts as cached from the moment that its read is queued. */
static bool has_pages(int fd)
{
    const uint64_t whole[2] = {0, 0};
    uint64_t counts[5];
    if (syscall(SYSCALL_CACHESTAT, fd, whole, counts, 0))
        err(1, "cachestat, of Linux 6.5");
    return counts[0] > 0;
}

int main(int argc, char **argv)
{
    if (argc < 6)
        errx(2, "usage: probe DAEMON_PID MOMENT DELAY_US FILE COMMAND...");
    int fd = open(argv[4], O_RDONLY | O_CLOEXEC);
    int input[2];
    volatile double *exec_s =
        mmap(NULL, sizeof *exec_s, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (fd < 0 || exec_s == MAP_FAILED || pipe2(input, O_CLOEXEC))
        err(1, "%s", argv[4]);
    prctl(PR_SET_TIMERSLACK, 1UL);

    pid_t child = fork();
    if (child < 0)
        err(1, "fork");
    if (child == 0) {
        char go;
        dup2(input[0], STDIN_FILENO);
        close(input[1]);
        if (read(STDIN_FILENO, &go, 1) != 1)
            return 1;
        *exec_s = now_s();
        execv(argv[5], argv + 5);
        err(127, "%s", argv[5]);
    }

    /* Speculation may bring the file back first. */
    double give_up_s = now_s() + PATIENCE_S;
    do {
        if (now_s() > give_up_s)
            errx(1, "%s stays cached", argv[4]);
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
        await_moment((pid_t)strtol(argv[1], NULL, 10), argv[2]);
        usleep((useconds_t)strtol(argv[3], NULL, 10));
    } while (has_pages(fd));
    if (write(input[1], "", 1) != 1)
        err(1, "starting the child");
    for (double end_s = now_s() + PATIENCE_S; !has_pages(fd); usleep(GLANCE_US)) {
        if (now_s() > end_s)
            errx(1, "%s was not fetched", argv[4]);
    }
    printf("%.6f\n", now_s() - *exec_s);
    close(input[1]);
    return waitpid(child, NULL, 0) < 0;
}
