/* netfs FOLDER MOUNTPOINT COUNTERS: serve FOLDER read-only with a network filesystem's timing.
 *
 * Every request but a close takes one round trip, and a read also takes its bytes' time. They do
 * not wait for each other. As with NFS, each open of a file or folder asks the server, pages stay
 * cached after a close, and names, missing names and attributes stay for a minute. A folder's
 * listing comes with its open.
 *
 * COUNTERS is a file that holds a Counters, which whoever runs the benchmark maps too. It prints a
 * line when it is mounted, and unmounts at SIGTERM.
 */
#define FUSE_USE_VERSION 312

#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#define ROUND_TRIP_NS 2000000
/* 200 MB/s for each read. */
#define NS_PER_BYTE 5
#define CACHED_S 60
#define MOST_REQUESTS 256

typedef struct {
    atomic_long session;          /* of the program that is measured */
    atomic_long program_requests; /* all but its opens, which no cache can spare it */
    atomic_long other_opens;      /* by whoever fetches for it */
    atomic_long others_in_flight, most_in_flight;
} Counters;

typedef enum {
    CACHEABLE,
    FILE_OPEN,
    FOLDER_OPEN,
} Request;

static Counters *counters;

/* Waits as long as the request takes, and returns its path in the working folder. */
static const char *travel(const char *path, size_t bytes, Request request)
{
    int is_program = getsid(fuse_get_context()->pid) == counters->session;

    if (is_program) {
        counters->program_requests += request == CACHEABLE;
    } else {
        long in_flight = ++counters->others_in_flight;
        counters->other_opens += request == FILE_OPEN;
        if (in_flight > counters->most_in_flight)
            counters->most_in_flight = in_flight;
    }
    nanosleep(&(struct timespec){.tv_nsec = ROUND_TRIP_NS + (long)bytes * NS_PER_BYTE}, NULL);
    counters->others_in_flight -= !is_program;
    return path[1] ? path + 1 : ".";
}

static int result(long returned)
{
    return returned < 0 ? -errno : (int)returned;
}

static int serve_attributes(const char *path, struct stat *status, struct fuse_file_info *file)
{
    return result(lstat(travel(path, 0, CACHEABLE), status));
}

static int serve_link(const char *path, char *text, size_t size)
{
    int length = result(readlink(travel(path, 0, CACHEABLE), text, size - 1));

    text[length < 0 ? 0 : length] = '\0';
    return length < 0 ? length : 0;
}

static int serve_open(const char *path, struct fuse_file_info *file)
{
    int fd = result(open(travel(path, 0, FILE_OPEN), O_RDONLY));

    file->fh = (uint64_t)fd;
    file->keep_cache = file->noflush = 1;
    return fd < 0 ? fd : 0;
}

static int serve_read(const char *path, char *bytes, size_t size, off_t offset,
                      struct fuse_file_info *file)
{
    travel(path, size, CACHEABLE);
    return result(pread((int)file->fh, bytes, size, offset));
}

static int serve_close(const char *path, struct fuse_file_info *file)
{
    return result(close((int)file->fh));
}

static int serve_listing(const char *path, void *listing, fuse_fill_dir_t add, off_t offset,
                         struct fuse_file_info *file, enum fuse_readdir_flags flags)
{
    DIR *folder = opendir(travel(path, 0, FOLDER_OPEN));

    if (!folder)
        return -errno;
    for (const struct dirent *entry; (entry = readdir(folder));)
        add(listing, entry->d_name,
            &(struct stat){.st_ino = entry->d_ino, .st_mode = DTTOIF(entry->d_type)}, 0, 0);
    return result(closedir(folder));
}

static void *begin(struct fuse_conn_info *connection, struct fuse_config *config)
{
    connection->want |= connection->capable & (FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_PARALLEL_DIROPS);
    connection->max_background = connection->congestion_threshold = MOST_REQUESTS;
    config->attr_timeout = config->entry_timeout = config->negative_timeout = CACHED_S;
    config->use_ino = 1;
    puts("mounted");
    fflush(stdout);
    return NULL;
}

int main(int argc, char **argv)
{
    static const struct fuse_operations operations = {
        .init = begin,
        .getattr = serve_attributes,
        .readlink = serve_link,
        .open = serve_open,
        .read = serve_read,
        .release = serve_close,
        .readdir = serve_listing,
    };
    struct fuse_args arguments = FUSE_ARGS_INIT(2, ((char *[]){argv[0], "-oro,allow_other"}));

    if (argc != 4)
        errx(2, "usage: netfs FOLDER MOUNTPOINT COUNTERS");
    counters =
        mmap(NULL, sizeof *counters, PROT_READ | PROT_WRITE, MAP_SHARED, open(argv[3], O_RDWR), 0);
    if (counters == MAP_FAILED)
        err(1, "%s", argv[3]);
    struct fuse *fuse = fuse_new(&arguments, &operations, sizeof operations, NULL);
    if (!fuse || chdir(argv[1]) < 0 || fuse_mount(fuse, argv[2]) != 0)
        errx(1, "cannot serve %s at %s", argv[1], argv[2]);

    struct fuse_loop_config *threads = fuse_loop_cfg_create();
    fuse_loop_cfg_set_max_threads(threads, MOST_REQUESTS);
    prctl(PR_SET_TIMERSLACK, 1);
    fuse_set_signal_handlers(fuse_get_session(fuse));
    fuse_loop_mt(fuse, threads);
    fuse_unmount(fuse);
    return 0;
}
