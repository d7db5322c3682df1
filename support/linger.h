/* Decides how long a hook that slows the whole machine stays on after it was last needed. Switching
 * it on takes too long to catch the start of a warm launch, and one traced launch is often followed
 * by another. So it stays on until other processes have paid for it. For the main thread. */
#pragma once

#include <glib.h>

#define LINGER_US (60 * G_TIME_SPAN_SECOND)

typedef struct {
    guint max_stray_events; /* of processes that are not traced */
    guint stray_events;
    gint64 until_us; /* monotonic */
} Linger;

static inline void linger_restart(Linger *linger, gint64 now_us)
{
    linger->stray_events = 0;
    linger->until_us = now_us + LINGER_US;
}

static inline gboolean linger_is_too_costly(const Linger *linger)
{
    return linger->stray_events >= linger->max_stray_events;
}

static inline gboolean linger_is_on(const Linger *linger, gint64 now_us)
{
    return !linger_is_too_costly(linger) && now_us < linger->until_us;
}
