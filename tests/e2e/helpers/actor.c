/* The program that end-to-end tests launch. Its arguments are steps, done in order:
 *
 *   map FILE                  map a file and touch every page
 *   touch FILE OFFSET LENGTH  map a file and touch only that range
 *   read FILE                 read a file whole
 *   pread FILE OFFSET LENGTH  read that range
 *   direct FILE               read its first MiB with O_DIRECT, and keep it open
 *   stat PATH                 look a name up, whether or not it exists
 *   list DIRECTORY            read a directory
 *   sleep MILLISECONDS
 *   notice                    print "notice", then wait for a line: see Lab.wait_ready()
 *   wait                      print "ready", then wait until standard input closes
 *   spawn PROGRAM ARG...      run the rest as a child process, and wait for it
 *   exec PROGRAM ARG...       become the rest
 *
 * If $ACTOR_STEPS is set, its lines are the steps instead, and the arguments are only for show. The
 * program then finds its files by itself, as real ones do.
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static long number(const char *text)
{
    return strtol(text, NULL, 10);
}

/* A negative length is the whole file. */
static void use_file(const char *path, bool mapped, long offset, long length)
{
    static char buffer[4096];
    struct stat status;
    int fd = open(path, O_RDONLY);

    if (fd < 0 || fstat(fd, &status) < 0)
        err(1, "%s", path);
    long end = length < 0 ? status.st_size : offset + length;
    volatile char *pages = mapped ? mmap(NULL, status.st_size, PROT_READ, MAP_SHARED, fd, 0) : NULL;
    if (pages == MAP_FAILED)
        err(1, "mmap %s", path);
    for (; offset < end; offset += (long)sizeof buffer) {
        if (pages)
            buffer[0] = pages[offset];
        else if (pread(fd, buffer, sizeof buffer, offset) < 0)
            err(1, "read %s", path);
    }
    close(fd);
}

static void list(const char *path)
{
    DIR *directory = opendir(path);

    if (!directory)
        err(1, "%s", path);
    while (readdir(directory))
        continue;
    closedir(directory);
}

static int run(char **command, bool as_child)
{
    int status = 0;
    pid_t child = as_child ? fork() : 0;

    if (child == 0) {
        execv(command[0], command);
        err(1, "%s", command[0]);
    }
    return child < 0 || waitpid(child, &status, 0) < 0 || status != 0;
}

static int act(int argc, char **argv)
{
    for (int i = 1; i < argc;) {
        const char *step = argv[i++];
        int left = argc - i;

        if (!strcmp(step, "wait")) {
            if (puts("ready") < 0 || fflush(stdout) != 0)
                return 1;
            while (getchar() != EOF)
                continue;
        } else if (!strcmp(step, "notice")) {
            if (puts("notice") < 0 || fflush(stdout) != 0 || getchar() == EOF)
                return 1;
        } else if (left >= 1 && (!strcmp(step, "map") || !strcmp(step, "read"))) {
            use_file(argv[i++], step[0] == 'm', 0, -1);
        } else if (left >= 3 && (!strcmp(step, "touch") || !strcmp(step, "pread"))) {
            use_file(argv[i], step[0] == 't', number(argv[i + 1]), number(argv[i + 2]));
            i += 3;
        } else if (left >= 1 && !strcmp(step, "direct")) {
            if (read(open(argv[i++], O_RDONLY | O_DIRECT), aligned_alloc(4096, 1 << 20), 1 << 20) <
                0)
                err(1, "%s", argv[i - 1]);
        } else if (left >= 1 && !strcmp(step, "stat")) {
            struct stat status;
            (void)stat(argv[i++], &status);
        } else if (left >= 1 && !strcmp(step, "list")) {
            list(argv[i++]);
        } else if (left >= 1 && !strcmp(step, "sleep")) {
            usleep(1000 * number(argv[i++]));
        } else if (left >= 1 && (!strcmp(step, "spawn") || !strcmp(step, "exec"))) {
            return run(argv + i, step[0] == 's');
        } else {
            errx(2, "bad step: %s", step);
        }
    }
    return 0;
}

int main(int argc, char **argv)
{
    static char *steps[4096];
    const char *lines = getenv("ACTOR_STEPS");
    int count = 1;

    if (!lines)
        return act(argc, argv);
    static char copy[1 << 17];
    char *rest = copy;
    (void)snprintf(copy, sizeof copy, "%s", lines);
    unsetenv("ACTOR_STEPS");
    while (rest && *rest && count + 1 < (int)(sizeof steps / sizeof *steps))
        steps[count++] = strsep(&rest, "\n");
    return act(count, steps);
}
