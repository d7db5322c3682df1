#pragma once

#include <time.h>

/* The clock of Python's time.monotonic(), so the harness can compare its times with these. */
static inline double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}
