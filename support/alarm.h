/* A timer that a scanner can give to the host's watch_fd(). For the main thread. */
#pragma once

#include <glib.h>
#include <sys/timerfd.h>

#define ALARM_NEVER G_MAXINT64
#define ALARM_AT_ONCE 1

typedef struct {
    int fd;
    gint64 due_us; /* monotonic */
} Alarm;

static inline Alarm alarm_open(void)
{
    return (Alarm){timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC), ALARM_NEVER};
}

/* An alarm that has gone off stays readable until it is set to another time. */
static inline void alarm_set(Alarm *alarm, gint64 due_us)
{
    struct itimerspec when = {0};

    if (due_us == alarm->due_us)
        return;
    if (due_us != ALARM_NEVER)
        when.it_value = (struct timespec){due_us / G_USEC_PER_SEC, due_us % G_USEC_PER_SEC * 1000};
    timerfd_settime(alarm->fd, TFD_TIMER_ABSTIME, &when, NULL);
    alarm->due_us = due_us;
}
