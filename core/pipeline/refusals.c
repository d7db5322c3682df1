#include "pipeline/refusals.h"

#include "catalog/footprint.h"
#include "catalog/paths.h"
#include "stem.h"

/* An app has a few programs, and each gets an entry for some of its updates. */
#define MAX_REFUSALS_PER_USER (32 * MAX_REFUSED_APPS_PER_USER)

static void refusal_free(gpointer data)
{
    Refusal *refusal = data;

    g_free(refusal->name);
    g_free(refusal->app);
    g_free(refusal);
}

GPtrArray *refusals_new(void)
{
    return g_ptr_array_new_with_free_func(refusal_free);
}

/* Outside a package, plain numbers may as well tell two apps apart. A survey decides those. */
static gboolean is_version_of(const char *first, const char *second)
{
    if (stem_kind(first) == VERSION_NONE || !stem_is_shared(first, second))
        return FALSE;

    g_autofree char *package = path_package(first, NULL);
    g_autofree char *other_package = path_package(second, NULL);
    return package ? g_strcmp0(package, other_package) == 0 : stem_kind(first) > VERSION_NUMBER;
}

gboolean refusals_add(GPtrArray *refusals, const Refusal *refusal)
{
    g_autoptr(GHashTable) apps = g_hash_table_new(g_str_hash, g_str_equal);
    guint count = 0;

    g_hash_table_add(apps, refusal->app);
    for (guint i = 0; i < refusals->len; i++) {
        const Refusal *other = refusals->pdata[i];
        if (other->uid != refusal->uid)
            continue;
        if (g_str_equal(other->name, refusal->name) && other->is_helper == refusal->is_helper)
            return TRUE;
        g_hash_table_add(apps, other->app);
        count++;
    }
    if (g_hash_table_size(apps) > MAX_REFUSED_APPS_PER_USER || count >= MAX_REFUSALS_PER_USER)
        return FALSE;

    Refusal *copy = g_memdup2(refusal, sizeof *refusal);
    copy->name = g_strdup(refusal->name);
    copy->app = g_strdup(refusal->app);
    g_ptr_array_add(refusals, copy);
    return TRUE;
}

void refusals_remove(GPtrArray *refusals, uid_t uid, const char *name)
{
    g_autoptr(GPtrArray) apps = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; i < refusals->len; i++) {
        const Refusal *refusal = refusals->pdata[i];
        if (refusal->uid == uid && !refusal->is_helper &&
            (g_str_equal(refusal->name, name) || is_version_of(refusal->name, name)))
            g_ptr_array_add(apps, g_strdup(refusal->app));
    }
    for (guint i = refusals->len; i-- > 0;) {
        const Refusal *refusal = refusals->pdata[i];
        if (refusal->uid == uid &&
            g_ptr_array_find_with_equal_func(apps, refusal->app, g_str_equal, NULL))
            g_ptr_array_remove_index(refusals, i);
    }
}

void refusals_follow(GPtrArray *refusals, const char *name, const char *next_name, double wall_s)
{
    for (guint i = refusals->len; i-- > 0;) {
        Refusal next = *(const Refusal *)refusals->pdata[i];
        if (!g_str_equal(next.name, name))
            continue;
        next.name = (char *)next_name;
        next.wall_s = wall_s;
        refusals_add(refusals, &next);
    }
}

static gboolean binds(const Refusal *refusal, uid_t uid)
{
    return refusal->uid == uid || refusal->uid == EVERY_USER || uid == UID_UNKNOWN;
}

gboolean refusals_cover(const GPtrArray *refusals, const char *name, uid_t uid,
                        gboolean or_versions)
{
    for (guint i = 0; i < refusals->len; i++) {
        const Refusal *refusal = refusals->pdata[i];
        if (binds(refusal, uid) && !refusal->is_helper &&
            (g_str_equal(refusal->name, EVERY_APP) || g_str_equal(refusal->name, name) ||
             (or_versions && is_version_of(name, refusal->name))))
            return TRUE;
    }
    return FALSE;
}

static const Refusal *find_by_stem(const GPtrArray *refusals, const char *name, uid_t uid,
                                   gboolean is_helper)
{
    for (guint i = refusals->len; i-- > 0;) {
        const Refusal *refusal = refusals->pdata[i];
        if (binds(refusal, uid) && refusal->is_helper == is_helper &&
            stem_is_shared(refusal->name, name))
            return refusal;
    }
    return NULL;
}

gboolean refusals_cover_helper(const GPtrArray *refusals, const char *name, uid_t uid)
{
    return find_by_stem(refusals, name, uid, TRUE) != NULL;
}

const Refusal *refusals_find_similar(const GPtrArray *refusals, const char *name, uid_t uid)
{
    return find_by_stem(refusals, name, uid, FALSE);
}
