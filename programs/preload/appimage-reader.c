#include "programs/preload/appimage-reader.h"

#include <fcntl.h>
#include <glib.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "autoclose.h"
#include "util/privileges.h"

/* The kernel's usual read-ahead window, beyond which it ignores the advice. */
#define REQUEST_BYTES ((guint64)128 << 10)

static gboolean is_wanted(void)
{
    struct pollfd pipe = {.fd = STDOUT_FILENO};

    return poll(&pipe, 1, 0) == 0;
}

/* The server keeps one block, and a fault's window straddles two. So whole blocks are requested,
 * and the kernel queues a dozen requests before it makes us wait. A program that faults on a queued
 * page only waits for it. */
static void request_blocks(int fd, guint64 block_bytes, guint64 offset, guint64 end)
{
    end += block_bytes - 1 - (end - 1) % block_bytes;
    for (offset -= offset % block_bytes; offset < end && is_wanted(); offset += REQUEST_BYTES)
        posix_fadvise(fd, (off_t)offset, (off_t)MIN(REQUEST_BYTES, end - offset),
                      POSIX_FADV_WILLNEED);
}

/* To open a file is to wait until the server has emptied the queue, so the last one stays open. */
static void request_list(char *text, const char *end)
{
    const char *path = "";
    struct stat status = {0};
    autoclose int fd = -1;

    for (; text < end && is_wanted(); text += strlen(text) + 1) {
        guint64 offset = g_ascii_strtoull(text, &text, 10);
        guint64 length = g_ascii_strtoull(text, &text, 10);
        if (!g_str_equal(path, text + 1)) {
            path = text + 1;
            close_if_open(&fd);
            fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
            status.st_mode = fstat(fd, &status) == 0 ? status.st_mode : 0;
        }
        if (S_ISREG(status.st_mode))
            request_blocks(fd, MAX((guint64)status.st_blksize, 1), offset, offset + length);
    }
}

int appimage_reader_main(int argc, char **argv)
{
    GMappedFile *list = g_mapped_file_new_from_fd(STDIN_FILENO, FALSE, NULL);
    sigset_t none;

    prctl(PR_SET_NAME, APPIMAGE_READER_NAME);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (argc != 3 || !list ||
        !privileges_change_user((uid_t)strtoul(argv[1], NULL, 10),
                                (gid_t)strtoul(argv[2], NULL, 10)) ||
        !privileges_drop_capabilities())
        _exit(EXIT_FAILURE);

    char *text = g_mapped_file_get_contents(list);
    request_list(text, text + g_mapped_file_get_length(list));
    /* Exit handlers would need what this process has given up, such as the right to read /proc. */
    _exit(write(STDOUT_FILENO, "", 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
}
