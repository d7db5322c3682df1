#include "programs/preload/process.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <malloc.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "build-config.h"
#include "util/error.h"
#include "util/log.h"

#if HAVE_SYSTEMD
#include <systemd/sd-daemon.h>
#endif

#define BIT(capability) ((guint64)1 << (capability))

void process_fill_standard_descriptors(void)
{
    int fd = 0;

    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);
}

int process_detach(GError **error)
{
    int ends[2];
    char ready = 0;
    pid_t child = pipe2(ends, O_CLOEXEC) < 0 ? -1 : fork();

    if (child < 0) {
        fail_errno(error, "cannot fork");
        return -1;
    }
    if (child > 0) {
        close(ends[1]);
        _exit(read(ends[0], &ready, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    close(ends[0]);
    setsid();
    return ends[1];
}

void process_ready(int parent)
{
    process_notify("READY=1");
    if (parent < 0)
        return;

    int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; null >= 0 && fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    if (null >= 0)
        close(null);
    if (chdir("/") < 0 || write(parent, "", 1) < 0)
        log_warning("cannot finish detaching: %s", g_strerror(errno));
    close(parent);
}

#if HAVE_SYSTEMD

void process_notify(const char *state)
{
    sd_notifyf(0, "%s\nMONOTONIC_USEC=%" G_GINT64_FORMAT, state, g_get_monotonic_time());
}

static gboolean feed_watchdog(gpointer data)
{
    process_notify("WATCHDOG=1");
    return G_SOURCE_CONTINUE;
}

guint process_start_watchdog(void)
{
    uint64_t period_us = 0;

    if (sd_watchdog_enabled(0, &period_us) <= 0)
        return 0;
    return g_timeout_add((guint)CLAMP(period_us / 2000, 1, G_MAXINT), feed_watchdog, NULL);
}

#else

void process_notify(const char *state)
{
}

guint process_start_watchdog(void)
{
    return 0;
}

#endif

/* Whether root needs CAP_DAC_OVERRIDE to write there, as under `sudo` in somebody's home. */
static gboolean is_in_foreign_directory(const char *path)
{
    g_autofree char *existing = g_strdup(path && *path ? path : "/");
    struct stat status;

    if (stat(existing, &status) == 0 && status.st_uid != 0)
        return TRUE;
    do {
        g_autofree char *child = existing;
        existing = g_path_get_dirname(child);
    } while (stat(existing, &status) < 0 && !g_str_equal(existing, "/"));
    return status.st_uid != 0 && !(status.st_mode & S_IWOTH);
}

void process_drop_capabilities(const Options *options)
{
    guint64 keep = BIT(CAP_SYS_ADMIN) |                /* fanotify */
                   BIT(CAP_BPF) | BIT(CAP_PERFMON) |   /* the bpf scanner */
                   BIT(CAP_SYS_PTRACE) |               /* other users' /proc entries */
                   BIT(CAP_DAC_READ_SEARCH) |          /* the same, and resolving their paths */
                   BIT(CAP_SETUID) | BIT(CAP_SETGID) | /* fetching with each user's rights */
                   BIT(CAP_FOWNER) |                   /* O_NOATIME, and asking what is cached */
                   (options->nice < 0 ? BIT(CAP_SYS_NICE) : 0);
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[2];

    if (is_in_foreign_directory(options->state_file) ||
        is_in_foreign_directory(options->log_file) || is_in_foreign_directory(options->socket) ||
        is_in_foreign_directory(options->record_file))
        keep |= BIT(CAP_DAC_OVERRIDE);

    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    for (int capability = 0; capability < 64; capability++) {
        if (!(keep & BIT(capability)))
            prctl(PR_CAPBSET_DROP, capability, 0, 0, 0);
    }
    if (syscall(SYS_capget, &header, sets) < 0)
        return;
    for (int i = 0; i < 2; i++) {
        sets[i].permitted &= (guint32)(keep >> 32 * i);
        sets[i].effective = sets[i].permitted;
        sets[i].inheritable = 0;
    }
    if (syscall(SYS_capset, &header, sets) < 0)
        log_warning("cannot drop capabilities: %s", g_strerror(errno));
}

void process_tune_heap(void)
{
#ifdef __GLIBC__
    /* Each arena reserves 64 MiB, and workers allocate little. */
    mallopt(M_ARENA_MAX, 2);
    /* Left alone, the C library raises these until it keeps the largest plan's scratch for good. */
    mallopt(M_MMAP_THRESHOLD, 256 << 10);
    mallopt(M_TRIM_THRESHOLD, 1 << 20);
#endif
}

void process_return_memory(long *page_faults)
{
    const long worthwhile_pages = 128;
    struct rusage usage;

    if (getrusage(RUSAGE_SELF, &usage) < 0 || usage.ru_minflt - *page_faults < worthwhile_pages)
        return;
    *page_faults = usage.ru_minflt;
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

void process_lower_priority(int adjustment)
{
    errno = 0;
    if (nice(adjustment) == -1 && errno != 0)
        log_warning("cannot change the nice level by %d: %s", adjustment, g_strerror(errno));
}
