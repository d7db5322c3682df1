#include "pipeline/refusals.h"

#include <string.h>

#include "catalog/footprint.h"
#include "stem.h"

GPtrArray *refusals_new(void)
{
    return g_ptr_array_new_with_free_func(g_free);
}

/* Plain numbers may as well tell two apps apart. */
static gboolean is_same_app(const char *first, const char *second)
{
    return g_str_equal(first, second) ||
           (stem_kind(first) > VERSION_NUMBER && stem_is_shared(first, second));
}

gboolean refusals_add(GPtrArray *refusals, uid_t uid, const char *name)
{
    guint own = 0;

    refusals_remove(refusals, uid, name);
    for (guint i = 0; i < refusals->len; i++)
        own += ((const Refusal *)refusals->pdata[i])->uid == uid;
    if (own >= MAX_REFUSALS_PER_USER)
        return FALSE;

    Refusal *refusal = g_malloc(sizeof *refusal + strlen(name) + 1);
    refusal->uid = uid;
    memcpy(refusal->name, name, strlen(name) + 1);
    g_ptr_array_add(refusals, refusal);
    return TRUE;
}

gboolean refusals_remove(GPtrArray *refusals, uid_t uid, const char *name)
{
    guint before = refusals->len;

    for (guint i = before; i-- > 0;) {
        const Refusal *refusal = refusals->pdata[i];
        if (refusal->uid == uid && is_same_app(refusal->name, name))
            g_ptr_array_remove_index(refusals, i);
    }
    return refusals->len < before;
}

gboolean refusals_cover(const GPtrArray *refusals, const char *name, uid_t uid)
{
    for (guint i = 0; i < refusals->len; i++) {
        const Refusal *refusal = refusals->pdata[i];
        if ((refusal->uid == uid || refusal->uid == EVERY_USER || uid == UID_UNKNOWN) &&
            (g_str_equal(refusal->name, EVERY_APP) || is_same_app(refusal->name, name)))
            return TRUE;
    }
    return FALSE;
}
