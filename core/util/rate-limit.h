/* A leaky bucket, which bounds how often work is done. Each piece of work is charged a cost in
 * seconds, and the debt is paid off as time passes. For "ten at once, and then one in six seconds",
 * charge 6 for each, and allow a burst of 54. The caller gives the time, by any one clock. */
#pragma once

/* All zeros owes nothing. */
typedef struct {
    double paid_at_s; /* when the debt will be paid off */
} RateLimit;

void rate_limit_charge(RateLimit *limit, double now_s, double cost_s);

/* The seconds until no more than `burst_s` is owed. Work may begin if that is 0. */
double rate_limit_wait_s(const RateLimit *limit, double now_s, double burst_s);
