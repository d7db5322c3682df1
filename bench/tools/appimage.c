/* Stands in for the runtime at the start of an AppImage. It mounts the squashfs that is appended to
 * its own file, at PAYLOAD_OFFSET, and runs bin/app from there with its own arguments. */

#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAYLOAD_OFFSET "65536"

static pid_t start(char *const *command)
{
    pid_t pid = fork();

    if (pid < 0)
        err(1, "fork");
    if (pid == 0) {
        execvp(command[0], command);
        err(127, "%s", command[0]);
    }
    return pid;
}

int main(int argc, char **argv)
{
    char folder[] = "/tmp/.mount_appXXXXXX";
    char program[sizeof folder + sizeof "/bin/app"];
    char *image = realpath("/proc/self/exe", NULL);
    char offset[] = "-ooffset=" PAYLOAD_OFFSET;
    int status = 0;

    if (!image || !mkdtemp(folder))
        err(1, "cannot prepare the mount");
    snprintf(program, sizeof program, "%s/bin/app", folder);
    pid_t server = start((char *[]){"squashfuse", "-f", offset, image, folder, NULL});
    while (access(program, X_OK) < 0) {
        if (waitpid(server, NULL, WNOHANG) != 0)
            errx(1, "squashfuse has ended");
        usleep(2000);
    }

    argv[0] = program;
    waitpid(start(argv), &status, 0);
    kill(server, SIGTERM);
    waitpid(server, NULL, 0);
    rmdir(folder);
    free(image);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}
