/* For LD_PRELOAD: shows a program the clocks as a suspend or `date --set` would leave them. The
 * file named by $CLOCK_SHIFT holds two int64_t: seconds to add to the wall clock, and to the boot
 * clock. */
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))

/* System calls are made directly, since a sanitizer may call this before it is ready itself. */
static int64_t read_shift(clockid_t clock)
{
    const char *path = getenv("CLOCK_SHIFT");
    long fd = path ? syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC) : -1;
    int64_t shifts[2] = {0};

    if (fd < 0)
        return 0;
    syscall(SYS_read, fd, shifts, sizeof shifts);
    syscall(SYS_close, fd);
    return shifts[clock == CLOCK_BOOTTIME];
}

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved
EXPORT int clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = (int)syscall(SYS_clock_gettime, clock, now);

    if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_BOOTTIME)
        now->tv_sec += read_shift(clock);
    return result;
}

EXPORT int gettimeofday(struct timeval *restrict now, void *restrict zone)
{
    struct timespec exact;

    clock_gettime(CLOCK_REALTIME, &exact);
    *now = (struct timeval){exact.tv_sec, exact.tv_nsec / 1000};
    return 0;
}

EXPORT time_t time(time_t *out)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    if (out)
        *out = now.tv_sec;
    return now.tv_sec;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
