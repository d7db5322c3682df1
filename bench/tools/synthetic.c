/* synthetic [SCRIPT]: a program whose start-up is whatever SCRIPT says, one step a line:
 *
 *     read PATH      read the file through a 4 KiB buffer
 *     pages PATH     read one page in every 512 KiB, which makes ranges too far apart to merge
 *     map PATH       map the file and touch every page
 *     stat PATH      look the name up; it need not exist
 *     fork COUNT     become COUNT processes
 *     wait input     go on only when standard input has ended
 *
 * It then lives until its standard input ends.
 */

#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE_BYTES 4096
#define STRIDE_BYTES (512L * 1024)

static int open_or_die(const char *path)
{
    int fd = open(path, O_RDONLY);
    if (fd < 0)
        err(1, "%s", path);
    return fd;
}

static void read_file(const char *path, off_t stride_bytes)
{
    char page[PAGE_BYTES];
    int fd = open_or_die(path);
    for (off_t offset = 0; pread(fd, page, sizeof page, offset) > 0;)
        offset += stride_bytes;
    close(fd);
}

static void map_file(const char *path)
{
    int fd = open_or_die(path);
    off_t size = lseek(fd, 0, SEEK_END);
    const volatile char *bytes = mmap(NULL, (size_t)size, PROT_READ, MAP_PRIVATE, fd, 0);
    if (bytes == MAP_FAILED)
        err(1, "mapping %s", path);
    for (off_t offset = 0; offset < size; offset += PAGE_BYTES)
        (void)bytes[offset];
    close(fd);
}

static void wait_for_end_of_input(void)
{
    char byte;
    while (read(STDIN_FILENO, &byte, 1) > 0) {
    }
}

/* Returns how many processes the script asks for. */
static long run_script(const char *path)
{
    FILE *script = fopen(path, "r");
    if (!script)
        err(1, "%s", path);
    long processes = 1;
    char line[PATH_MAX];
    while (fgets(line, sizeof line, script)) {
        char *rest = line;
        const char *verb = strsep(&rest, " ");
        const char *argument = strsep(&rest, "\n");
        struct stat status;
        if (!argument)
            errx(1, "%s: a step has no argument", path);
        else if (strcmp(verb, "read") == 0)
            read_file(argument, PAGE_BYTES);
        else if (strcmp(verb, "pages") == 0)
            read_file(argument, STRIDE_BYTES);
        else if (strcmp(verb, "map") == 0)
            map_file(argument);
        else if (strcmp(verb, "stat") == 0)
            stat(argument, &status);
        else if (strcmp(verb, "wait") == 0)
            wait_for_end_of_input();
        else if (strcmp(verb, "fork") == 0)
            processes = strtol(argument, NULL, 10);
        else
            errx(1, "%s: unknown step '%s'", path, verb);
    }
    fclose(script);
    return processes;
}

int main(int argc, char **argv)
{
    long processes = argc > 1 ? run_script(argv[1]) : 1;
    for (pid_t child = 1; child > 0 && processes > 1; processes--) {
        child = fork();
        if (child < 0)
            err(1, "fork");
    }
    wait_for_end_of_input();
    while (wait(NULL) > 0) {
    }
    return 0;
}
