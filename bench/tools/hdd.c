/* hdd IMAGE MOUNTPOINT: serve a copy of IMAGE from memory with the timing of a 7200 rpm disk.
 *
 * MOUNTPOINT is a regular file. Writes change only the copy. One thread both queues requests
 * and plays the head, so there is nothing to lock.
 */
#define FUSE_USE_VERSION 34

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <math.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "clock.h"

/* A 500 GB desktop disk: settling, a full-stroke seek, and half a turn at 7200 rpm. */
#define SETTLE_S 0.001
#define FULL_STROKE_S 0.014
#define HALF_TURN_S 0.00417
#define PLATTER_BYTES 500e9
#define BYTES_PER_S 120e6
#define QUEUE_DEPTH 32 /* SATA's native command queue */

typedef struct Request {
    struct Request *next;
    fuse_req_t handle;
    off_t offset;
    size_t length;
    bool write;
    double arrived_s;
} Request;

typedef struct {
    char *bytes;
    off_t size;
    Request *waiting; /* ascending by offset */
    Request *serving;
    off_t head;
    double free_at_s;
} Disk;

static double positioning_s(off_t from, off_t to)
{
    double distance = fabs((double)(to - from));
    double seek_s = SETTLE_S + FULL_STROKE_S * sqrt(distance / PLATTER_BYTES) + HALF_TURN_S;
    return to >= from ? fmin(seek_s, distance / BYTES_PER_S) : seek_s;
}

/* Takes the next request of the upward sweep, or starts a new sweep from the lowest. */
static void serve_next(Disk *disk)
{
    Request **link = &disk->waiting;
    while (*link && (*link)->offset < disk->head)
        link = &(*link)->next;
    if (!*link)
        link = &disk->waiting;
    Request *request = *link;
    *link = request->next;

    /* Counting from the modelled end of the last request keeps timer overshoot from adding up. */
    disk->free_at_s = fmax(disk->free_at_s, request->arrived_s) +
                      positioning_s(disk->head, request->offset) +
                      (double)request->length / BYTES_PER_S;
    disk->head = request->offset + (off_t)request->length;
    disk->serving = request;
}

static void finish(Disk *disk)
{
    Request *request = disk->serving;
    if (request->write)
        fuse_reply_write(request->handle, request->length);
    else
        fuse_reply_buf(request->handle, disk->bytes + request->offset, request->length);
    free(request);
    disk->serving = NULL;
}

static void enqueue(fuse_req_t handle, off_t offset, size_t length, const char *written)
{
    Disk *disk = fuse_req_userdata(handle);
    if (offset < 0 || offset + (off_t)length > disk->size) {
        fuse_reply_err(handle, EIO);
        return;
    }
    Request *request = malloc(sizeof *request);
    if (!request)
        err(1, "queueing a request");
    if (written)
        memcpy(disk->bytes + offset, written, length);

    Request **link = &disk->waiting;
    while (*link && (*link)->offset <= offset)
        link = &(*link)->next;
    *request = (Request){*link, handle, offset, length, written != NULL, now_s()};
    *link = request;
}

static void on_read(fuse_req_t handle, fuse_ino_t inode, size_t length, off_t offset,
                    struct fuse_file_info *file)
{
    enqueue(handle, offset, length, NULL);
}

static void on_write(fuse_req_t handle, fuse_ino_t inode, const char *bytes, size_t length,
                     off_t offset, struct fuse_file_info *file)
{
    enqueue(handle, offset, length, bytes);
}

static void on_getattr(fuse_req_t handle, fuse_ino_t inode, struct fuse_file_info *file)
{
    const Disk *disk = fuse_req_userdata(handle);
    struct stat status = {
        .st_ino = inode, .st_mode = S_IFREG | 0600, .st_nlink = 1, .st_size = disk->size};
    fuse_reply_attr(handle, &status, 86400);
}

static void on_init(void *disk, struct fuse_conn_info *connection)
{
    connection->max_background = QUEUE_DEPTH;
    connection->congestion_threshold = QUEUE_DEPTH;
}

/* Anonymous memory, because the benchmark drops the page cache. Holes stay unallocated. */
static void load_image(Disk *disk, const char *path)
{
    int fd = open(path, O_RDONLY | O_DIRECT);
    if (fd < 0)
        err(1, "%s", path);
    disk->size = lseek(fd, 0, SEEK_END);
    disk->bytes = mmap(NULL, (size_t)disk->size, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (disk->bytes == MAP_FAILED)
        err(1, "memory for %s", path);
    madvise(disk->bytes, (size_t)disk->size, MADV_HUGEPAGE);

    for (off_t offset = 0; (offset = lseek(fd, offset, SEEK_DATA)) >= 0;) {
        off_t hole = lseek(fd, offset, SEEK_HOLE);
        ssize_t count = pread(fd, disk->bytes + offset, (size_t)(hole - offset), offset);
        if (count <= 0)
            err(1, "reading %s", path);
        offset += count;
    }
    close(fd);
}

static void serve(Disk *disk, struct fuse_session *session)
{
    struct fuse_buf buffer = {0};
    struct pollfd kernel = {.fd = fuse_session_fd(session), .events = POLLIN};
    while (!fuse_session_exited(session)) {
        if (disk->serving && now_s() >= disk->free_at_s)
            finish(disk);
        if (!disk->serving && disk->waiting)
            serve_next(disk);

        struct timespec left = {.tv_nsec = (long)(fmax(0, disk->free_at_s - now_s()) * 1e9)};
        if (ppoll(&kernel, 1, disk->serving ? &left : NULL, NULL) <= 0)
            continue;
        int received = fuse_session_receive_buf(session, &buffer);
        if (received > 0)
            fuse_session_process_buf(session, &buffer);
        else if (received != -EINTR)
            break;
    }
    free(buffer.mem);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(2, "usage: hdd IMAGE MOUNTPOINT");
    Disk disk = {0};
    load_image(&disk, argv[1]);

    /* A real disk neither waits for a CPU nor rounds its timers. */
    setpriority(PRIO_PROCESS, 0, -20);
    prctl(PR_SET_TIMERSLACK, 1UL);

    const struct fuse_lowlevel_ops operations = {
        .init = on_init, .getattr = on_getattr, .read = on_read, .write = on_write};
    struct fuse_args arguments = FUSE_ARGS_INIT(1, argv);
    struct fuse_session *session =
        fuse_session_new(&arguments, &operations, sizeof operations, &disk);
    if (!session || fuse_set_signal_handlers(session) || fuse_session_mount(session, argv[2]))
        errx(1, "cannot mount the disk model on %s", argv[2]);
    puts("ready");
    fflush(stdout);

    serve(&disk, session);
    fuse_session_unmount(session);
    fuse_session_destroy(session);
    return 0;
}
