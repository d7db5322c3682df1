#include "server/rate-limit.h"

/* A user may make this many requests at once, and then one in each interval. */
#define BURST 10
#define INTERVAL_S 6.0

struct Allowances {
    GHashTable
        *paid_until; /* uid -> the time, as a double, at which all its requests are paid for */
};

Allowances *allowances_new(void)
{
    Allowances *allowances = g_new(Allowances, 1);

    allowances->paid_until = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    return allowances;
}

void allowances_free(Allowances *allowances)
{
    g_hash_table_unref(allowances->paid_until);
    g_free(allowances);
}

static gboolean is_paid(gpointer uid, gpointer until_s, gpointer now_s)
{
    return *(double *)until_s <= *(double *)now_s;
}

double allowances_take(Allowances *allowances, uid_t uid, double now_s)
{
    g_hash_table_foreach_remove(allowances->paid_until, is_paid, &now_s);

    const double *before_s = g_hash_table_lookup(allowances->paid_until, GUINT_TO_POINTER(uid));
    double until_s = (before_s ? *before_s : now_s) + INTERVAL_S;
    if (until_s - now_s > BURST * INTERVAL_S)
        return until_s - now_s - BURST * INTERVAL_S;
    g_hash_table_insert(allowances->paid_until, GUINT_TO_POINTER(uid),
                        g_memdup2(&until_s, sizeof until_s));
    return 0;
}
