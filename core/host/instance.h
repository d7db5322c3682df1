/* One running copy of a plugin: its host table, and the wrapper around every call into it. The main
 * thread makes and frees it. Workers may call into a fetcher, and check the result. */
#pragma once

#include <stdatomic.h>

#include "catalog/catalog.h"
#include "config/config.h"
#include "plan/plan.h"
#include "util/section.h"

typedef struct {
    double model_s;
    double wall_s;
} Clock;

typedef struct Instance Instance;

/* Where a scanner's calls to the host go. */
typedef struct {
    void (*report)(void *data, const Instance *from, const struct preload_report *report);
    gboolean (*is_traced)(void *data, pid_t pid);
    gboolean (*wants_opens)(void *data, pid_t pid);
    gboolean (*accepts_app)(void *data, const char *path);
    gboolean (*accepts_file)(void *data, const char *path);
    /* Around each call of a watched descriptor's handler. */
    void (*before_ready)(void *data, const Instance *ready);
    void (*after_ready)(void *data);
    void *data;
} ScanSink;

/* What an instance can reach. All is borrowed for its life, and any of it may be NULL. */
typedef struct {
    const Clock *clock;
    const Catalog *catalog;
    const ScanSink *scan;
} InstanceContext;

typedef struct {
    preload_app_id other;
    char *text;
} Reason;

struct Instance {
    struct preload_host host; /* first, so that the table leads back here */
    char *label;
    const Plugin *plugin;
    void *self;
    InstanceContext context;
    const Config *config;
    const InstanceConfig *wanted;
    GHashTable *asked;   /* name -> text, for the options and core settings that it has read */
    GHashTable *watches; /* by descriptor */
    guint abilities;     /* of a scanner */
    gboolean stands_by;  /* likewise */
    gboolean created;
    /* A fetcher changes these from worker threads. */
    const char *_Atomic failing_call;
    atomic_int failures;     /* since that call last succeeded */
    char *_Atomic off_cause; /* why it is unavailable or disabled, else NULL */
    atomic_bool unavailable;

    /* Where the current call's output goes. */
    Forecast *forecast;
    Section *section;
    GArray *reasons;
};

/* NULL if create() fails. If it says "unavailable", the instance is made, but is off. */
Instance *instance_new(const Config *config, const InstanceConfig *wanted,
                       const InstanceContext *context, GError **error);
Instance *instance_ref(Instance *instance);
void instance_unref(Instance *instance);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Instance, instance_unref)

/* Whether it is on, and is what `wanted` would make. */
gboolean instance_is_current(const Instance *instance, const Config *config,
                             const InstanceConfig *wanted);
/* Lets a current instance outlive the configuration that it was made from. */
void instance_rebind(Instance *instance, const Config *config, const InstanceConfig *wanted);
gboolean instance_is_on(const Instance *instance);
/* Of a predictor. */
static inline gboolean instance_wants_uses(const Instance *instance)
{
    const struct preload_predictor *predictor = &instance->plugin->predictor;

    return predictor->flags & PRELOAD_PREDICTOR_USES ||
           (instance->created && predictor->wants_uses && predictor->wants_uses(instance->self));
}
/* A plugin's own words about a failure may name anybody's app or file, so a viewer other than 0
 * gets a phrase in their place. `cause` may be NULL. */
static inline const char *failure_shown_to(const char *cause, uid_t viewer)
{
    return cause && viewer != 0 ? "it failed, and only root is shown how" : cause;
}
/* Serves a scanner's readable descriptors now, ahead of the main loop. */
void instance_serve(Instance *instance);

/* Why a call failed, as the plugin told its host on this thread. Taking the cause clears it. */
void instance_set_cause(char *text);
char *instance_take_cause(void);

/* Takes note of a call's result, and returns whether it succeeded. Safe on any thread. */
gboolean instance_check(Instance *instance, const char *call, int status);

/* Calls vtable.METHOD(self, ...) if the instance is on and has it; TRUE if it did and succeeded. */
#define INSTANCE_CALL(instance, vtable, method, ...)                                               \
    (instance_is_on(instance) && (instance)->plugin->vtable.method &&                              \
     instance_check(instance, #method,                                                             \
                    (instance)->plugin->vtable.method((instance)->self, ##__VA_ARGS__)))
