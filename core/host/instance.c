#include "host/instance.h"

#include "util/log.h"

/* This many failures of a call, with no success between, disable the instance. */
#define MAX_FAILURES 5

/* For each thread, since fetchers fail on many at once. */
static GPrivate last_cause = G_PRIVATE_INIT(g_free);

void instance_set_cause(char *text)
{
    g_private_replace(&last_cause, text);
}

char *instance_take_cause(void)
{
    char *text = g_private_get(&last_cause);

    g_private_set(&last_cause, NULL);
    return text ? text : g_strdup("no cause given");
}

Instance *instance_ref(Instance *instance)
{
    return g_rc_box_acquire(instance);
}

static void instance_clear(gpointer data)
{
    Instance *instance = data;

    g_hash_table_remove_all(instance->watches);
    instance->context.scan = NULL;
    if (instance->created && instance->plugin->descriptor.destroy)
        instance->plugin->descriptor.destroy(instance->self);
    g_hash_table_unref(instance->watches);
    g_hash_table_unref(instance->asked);
    g_free(instance->off_cause);
    g_free(instance->label);
}

void instance_unref(Instance *instance)
{
    g_rc_box_release_full(instance, instance_clear);
}

gboolean instance_is_on(const Instance *instance)
{
    return instance->off_cause == NULL;
}

gboolean instance_is_current(const Instance *instance, const Config *config,
                             const InstanceConfig *wanted)
{
    GHashTableIter iter;
    gpointer name;
    gpointer old;

    if (!instance_is_on(instance) || instance->plugin != wanted->plugin ||
        !g_str_equal(instance->label, wanted->label))
        return FALSE;
    for (g_hash_table_iter_init(&iter, instance->asked);
         g_hash_table_iter_next(&iter, &name, &old);) {
        g_autofree char *text = config_lookup(config, wanted, name);
        if (g_strcmp0(text, old) != 0)
            return FALSE;
    }
    return TRUE;
}

void instance_rebind(Instance *instance, const Config *config, const InstanceConfig *wanted)
{
    instance->config = config;
    instance->wanted = wanted;
}

static void turn_off(Instance *instance, char *cause, gboolean unavailable)
{
    char *none = NULL;

    if (!atomic_compare_exchange_strong(&instance->off_cause, &none, cause)) {
        g_free(cause);
        return;
    }
    instance->unavailable = unavailable;
    if (unavailable)
        log_notice("%s is unavailable: %s", instance->label, cause);
    else
        log_error("%s is disabled until the next reload: %s", instance->label, cause);
}

gboolean instance_check(Instance *instance, const char *call, int status)
{
    if (status == PRELOAD_OK) {
        if (instance->failures > 0 && g_strcmp0(instance->failing_call, call) == 0)
            instance->failures = 0;
        return TRUE;
    }

    g_autofree char *cause = instance_take_cause();
    if (status == PRELOAD_UNAVAILABLE || status == PRELOAD_BROKEN) {
        turn_off(instance, g_steal_pointer(&cause), status == PRELOAD_UNAVAILABLE);
        return FALSE;
    }
    instance->failing_call = call;
    int failures = ++instance->failures;
    if (failures >= MAX_FAILURES)
        turn_off(instance, g_strdup_printf("%s() keeps failing: %s", call, cause), FALSE);
    else
        log_at(failures == 1 ? PRELOAD_LOG_WARNING : PRELOAD_LOG_DEBUG, "%s: %s() failed: %s",
               instance->label, call, cause);
    return FALSE;
}
