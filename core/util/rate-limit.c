#include "util/rate-limit.h"

#include <math.h>

void rate_limit_charge(RateLimit *limit, double now_s, double cost_s)
{
    limit->paid_at_s = fmax(limit->paid_at_s, now_s) + cost_s;
}

double rate_limit_wait_s(const RateLimit *limit, double now_s, double burst_s)
{
    return fmax(limit->paid_at_s - now_s - burst_s, 0);
}
