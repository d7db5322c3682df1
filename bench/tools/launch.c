/* launch ROOT UID WINDOWS COMMAND...: start a program in a chroot and report what it does, when.
 *
 * Each line of standard output is an event and its CLOCK_MONOTONIC time in seconds:
 *
 *     start TIME
 *     window TIME                  once WINDOWS windows are mapped on $DISPLAY, unless that is 0
 *     exit TIME STATUS CPU_SECONDS
 *
 * The launcher is fully loaded before "start", so its own cold start is never timed. It adopts
 * the program's orphans and ends with the last of them. If the program succeeded, it first waits
 * for the windows, which a copy that was already running may open. The program writes to standard
 * error.
 */

#include <X11/Xlib.h>
#include <err.h>
#include <grp.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "clock.h"

/* Toolkits and window managers map tiny helper windows that nobody would call a window. */
#define LEAST_WINDOW_PIXELS 100

typedef struct {
    Display *display;
    long windows_left;
    pthread_t thread;
} Watch;

static double seconds(struct timeval time)
{
    return (double)time.tv_sec + (double)time.tv_usec / 1e6;
}

/* A window may be gone by the time it is examined. */
static int ignore_error(Display *display, XErrorEvent *error)
{
    return 0;
}

static bool is_visible_window(Display *display, Window window)
{
    XWindowAttributes attributes;
    return XGetWindowAttributes(display, window, &attributes) && attributes.class == InputOutput &&
           attributes.width >= LEAST_WINDOW_PIXELS && attributes.height >= LEAST_WINDOW_PIXELS;
}

static void *watch_windows(void *data)
{
    Watch *watch = data;
    while (watch->windows_left > 0) {
        XEvent event;
        XNextEvent(watch->display, &event);
        if (event.type == MapNotify && is_visible_window(watch->display, event.xmap.window))
            watch->windows_left--;
    }
    dprintf(STDOUT_FILENO, "window %.6f\n", now_s());
    return NULL;
}

static void start_watching(Watch *watch)
{
    watch->display = XOpenDisplay(NULL);
    if (!watch->display)
        errx(1, "cannot open the display");
    XSetErrorHandler(ignore_error);
    XSelectInput(watch->display, DefaultRootWindow(watch->display), SubstructureNotifyMask);
    XSync(watch->display, False);
    if (pthread_create(&watch->thread, NULL, watch_windows, watch))
        errx(1, "cannot start a thread");
}

static void become_program(const char *root, uid_t uid, char **command)
{
    dup2(STDERR_FILENO, STDOUT_FILENO);
    if (chroot(root) || chdir("/"))
        err(127, "entering %s", root);
    if (setgroups(0, NULL) || setgid(uid) || setuid(uid))
        err(127, "becoming user %u", uid);
    execv(command[0], command);
    err(127, "%s", command[0]);
}

int main(int argc, char **argv)
{
    if (argc < 5)
        errx(2, "usage: launch ROOT UID WINDOWS COMMAND...");
    static Watch watch;
    watch.windows_left = strtol(argv[3], NULL, 10);
    if (watch.windows_left > 0)
        start_watching(&watch);
    prctl(PR_SET_CHILD_SUBREAPER, 1UL);

    dprintf(STDOUT_FILENO, "start %.6f\n", now_s());
    pid_t program = fork();
    if (program < 0)
        err(1, "fork");
    if (program == 0)
        become_program(argv[1], (uid_t)strtoul(argv[2], NULL, 10), argv + 4);

    int status;
    bool succeeded = false;
    struct rusage usage;
    for (pid_t ended; (ended = wait4(-1, &status, 0, &usage)) > 0;) {
        if (ended != program)
            continue;
        succeeded = status == 0;
        dprintf(STDOUT_FILENO, "exit %.6f %d %.6f\n", now_s(),
                WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status),
                seconds(usage.ru_utime) + seconds(usage.ru_stime));
    }
    if (succeeded && watch.display)
        pthread_join(watch.thread, NULL);
    return 0;
}
