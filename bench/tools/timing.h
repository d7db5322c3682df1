/* How long each modelled disk takes over one request. This is arithmetic alone. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <sys/types.h>

/* A 500 GB desktop disk: settling, a full-stroke seek, and half a turn at 7200 rpm. */
#define HDD_SETTLE_S 0.001
#define HDD_FULL_STROKE_S 0.014
#define HDD_HALF_TURN_S 0.00417
#define HDD_PLATTER_BYTES 500e9
#define HDD_BYTES_PER_S 120e6

/* An SD card a little above class A1, which promises 1,500 reads and 500 writes of 4 KiB a second,
 * on a bus that gives 40 MB/s. */
#define SD_READ_COMMAND_S 0.0004
#define SD_READ_BYTES_PER_S 40e6
#define SD_WRITE_COMMAND_S 0.0015
#define SD_WRITE_BYTES_PER_S 20e6

/* A volume across a network, which works on many requests at once. */
#define DISTANT_LATENCY_S 0.02
#define DISTANT_BYTES_PER_S 250e6

/* The head is where the last request ended. It passes over a gap ahead if that beats a seek. */
static inline double hdd_service_s(off_t head, off_t offset, size_t length)
{
    double distance = fabs((double)(offset - head));
    double positioning_s =
        HDD_SETTLE_S + HDD_FULL_STROKE_S * sqrt(distance / HDD_PLATTER_BYTES) + HDD_HALF_TURN_S;
    if (offset >= head)
        positioning_s = fmin(positioning_s, distance / HDD_BYTES_PER_S);
    return positioning_s + (double)length / HDD_BYTES_PER_S;
}

static inline double sd_service_s(size_t length, bool write)
{
    if (write)
        return SD_WRITE_COMMAND_S + (double)length / SD_WRITE_BYTES_PER_S;
    return SD_READ_COMMAND_S + (double)length / SD_READ_BYTES_PER_S;
}
