#include "contexts.h"

#include <string.h>

/* About 1.2 MB. */
#define MAX_CONTEXTS 4096
/* Each launch in a context fades the earlier ones, so that a busy context follows a new habit
 * within some twenty launches, however little time they take. */
#define KEPT_PER_LAUNCH 0.95

static guint hash_key(gconstpointer pointer)
{
    const ContextKey *key = pointer;
    guint hash = (guint)key->kind << 16 | key->slot;
    for (guint i = 0; i < CONTEXT_APPS; i++)
        hash = hash * 16777619U + key->apps[i]; /* the FNV prime */
    return hash;
}

static gboolean keys_equal(gconstpointer a, gconstpointer b)
{
    return memcmp(a, b, sizeof(ContextKey)) == 0;
}

GHashTable *contexts_new(void)
{
    return g_hash_table_new_full(hash_key, keys_equal, g_free, NULL);
}

static int compare_amounts(gconstpointer a, gconstpointer b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static gboolean is_used_at_most(gpointer context, gpointer same, gpointer launches)
{
    return ((const Context *)context)->launches <= *(const double *)launches;
}

/* Drops a quarter at a time, so that the sort is rare. */
static void drop_least_used(GHashTable *contexts)
{
    g_autoptr(GArray) amounts = g_array_sized_new(FALSE, FALSE, sizeof(double), MAX_CONTEXTS);
    GHashTableIter iter;
    g_hash_table_iter_init(&iter, contexts);
    for (gpointer context; g_hash_table_iter_next(&iter, &context, NULL);)
        g_array_append_val(amounts, ((Context *)context)->launches);
    g_array_sort(amounts, compare_amounts);
    g_hash_table_foreach_remove(contexts, is_used_at_most,
                                &g_array_index(amounts, double, amounts->len / 4));
}

Context *contexts_ensure(GHashTable *contexts, const ContextKey *key)
{
    Context *context = g_hash_table_lookup(contexts, key);
    if (context)
        return context;
    if (g_hash_table_size(contexts) >= MAX_CONTEXTS)
        drop_least_used(contexts);
    context = g_new0(Context, 1);
    context->key = *key;
    g_hash_table_add(contexts, context);
    return context;
}

static void scale_context(gpointer pointer, gpointer same, gpointer factor)
{
    Context *context = pointer;
    context->launches *= *(const double *)factor;
    for (guint i = 0; i < context->count; i++)
        context->followers[i].launches *= *(const double *)factor;
}

void contexts_scale(GHashTable *contexts, double factor)
{
    g_hash_table_foreach(contexts, scale_context, &factor);
}

bool context_key_names(const ContextKey *key, preload_app_id app)
{
    for (guint i = 0; i < CONTEXT_APPS; i++) {
        if (key->apps[i] == app)
            return true;
    }
    return false;
}

static gboolean erase_app(gpointer pointer, gpointer same, gpointer app_pointer)
{
    Context *context = pointer;
    preload_app_id app = *(const preload_app_id *)app_pointer;
    for (guint i = 0; i < context->count; i++) {
        if (context->followers[i].app != app)
            continue;
        context->launches = MAX(context->launches - context->followers[i].launches, 0);
        context->followers[i] = context->followers[--context->count];
        break;
    }
    return context->count == 0 || context_key_names(&context->key, app);
}

void contexts_forget(GHashTable *contexts, preload_app_id app)
{
    g_hash_table_foreach_remove(contexts, erase_app, &app);
}

void context_count(Context *context, preload_app_id app, double weight)
{
    double kept = KEPT_PER_LAUNCH;
    scale_context(context, NULL, &kept);
    context->launches += weight;

    Follower *weakest = context->followers;
    for (guint i = 0; i < context->count; i++) {
        Follower *follower = &context->followers[i];
        if (follower->app == app) {
            follower->launches += weight;
            return;
        }
        if (follower->launches < weakest->launches)
            weakest = follower;
    }
    if (context->count < CONTEXT_FOLLOWERS)
        weakest = &context->followers[context->count++];
    *weakest = (Follower){app, weight};
}

double context_launches_of(const Context *context, preload_app_id app)
{
    for (guint i = 0; i < context->count; i++) {
        if (context->followers[i].app == app)
            return context->followers[i].launches;
    }
    return 0;
}
