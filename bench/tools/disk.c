/* disk hdd|sd|distant IMAGE MOUNTPOINT [FACTOR]: serve a copy of IMAGE from memory with a slow
 * disk's timing.
 *
 * FACTOR makes it so many times slower. MOUNTPOINT is a regular file. Writes change only the copy.
 * One thread both queues requests and serves them, so there is nothing to lock. SIGUSR1 turns the
 * delays off, and SIGUSR2 on.
 */
#define FUSE_USE_VERSION 34

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "clock.h"
#include "timing.h"

#define QUEUE_DEPTH 32 /* SATA's native command queue */
#define DISTANT_QUEUE_DEPTH 128

typedef struct Request {
    struct Request *next;
    fuse_req_t handle;
    off_t offset;
    size_t length;
    bool write;
    double arrived_s;
} Request;

typedef struct {
    bool rotates, is_distant;
    double factor;
    char *bytes;
    off_t size;
    Request *waiting; /* by offset if the disk rotates, and otherwise by arrival */
    Request *serving;
    off_t head;
    double free_at_s;
} Disk;

static volatile sig_atomic_t delays_are_off;

static void switch_delays(int signal_number)
{
    delays_are_off = signal_number == SIGUSR1;
}

static double service_s(const Disk *disk, const Request *request)
{
    if (delays_are_off)
        return 0;
    if (disk->is_distant)
        return (double)request->length / DISTANT_BYTES_PER_S;
    if (disk->rotates)
        return hdd_service_s(disk->head, request->offset, request->length);
    return sd_service_s(request->length, request->write);
}

/* A card takes the oldest request. A hard disk takes the next of its upward sweep, or starts a new
 * sweep from the lowest. */
static void serve_next(Disk *disk)
{
    Request **link = &disk->waiting;
    while (disk->rotates && *link && (*link)->offset < disk->head)
        link = &(*link)->next;
    if (!*link)
        link = &disk->waiting;
    Request *request = *link;
    *link = request->next;

    /* The latencies of a distant volume's requests overlap, and their transfers do not. */
    if (disk->is_distant && !delays_are_off)
        request->arrived_s += DISTANT_LATENCY_S;
    /* Counting from the modelled end of the last request keeps timer overshoot from adding up. */
    disk->free_at_s =
        fmax(disk->free_at_s, request->arrived_s) + disk->factor * service_s(disk, request);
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
    while (*link && (!disk->rotates || (*link)->offset <= offset))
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
    connection->max_background = ((Disk *)disk)->is_distant ? DISTANT_QUEUE_DEPTH : QUEUE_DEPTH;
    connection->congestion_threshold = connection->max_background;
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

        struct timespec left = {.tv_nsec =
                                    (long)(fmin(fmax(0, disk->free_at_s - now_s()), 0.5) * 1e9)};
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
    const char *kind = argc == 4 || argc == 5 ? argv[1] : "";
    Disk disk = {.rotates = strcmp(kind, "hdd") == 0, .is_distant = strcmp(kind, "distant") == 0};

    if (!disk.rotates && !disk.is_distant && strcmp(kind, "sd") != 0)
        errx(2, "usage: disk hdd|sd|distant IMAGE MOUNTPOINT [FACTOR]");
    disk.factor = argc == 5 ? strtod(argv[4], NULL) : 1;
    load_image(&disk, argv[2]);
    signal(SIGUSR1, switch_delays);
    signal(SIGUSR2, switch_delays);

    /* A real disk neither waits for a CPU nor rounds its timers. */
    setpriority(PRIO_PROCESS, 0, -20);
    prctl(PR_SET_TIMERSLACK, 1UL);

    const struct fuse_lowlevel_ops operations = {
        .init = on_init, .getattr = on_getattr, .read = on_read, .write = on_write};
    struct fuse_args arguments = FUSE_ARGS_INIT(1, argv);
    struct fuse_session *session =
        fuse_session_new(&arguments, &operations, sizeof operations, &disk);
    if (!session || fuse_set_signal_handlers(session) || fuse_session_mount(session, argv[3]))
        errx(1, "cannot mount the disk model on %s", argv[3]);
    printf("%d\n", getpid());
    fflush(stdout);

    serve(&disk, session);
    fuse_session_unmount(session);
    fuse_session_destroy(session);
    return 0;
}
