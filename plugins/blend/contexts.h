/* For each situation seen before a launch, the apps that were launched in it. The host calls the
 * plugin on its main thread only. */
#pragma once

#include <glib.h>

#include "preload-plugin.h"

#define CONTEXT_APPS 3
#define CONTEXT_FOLLOWERS 16

/* Saved as numbers: add at the end only. */
typedef enum {
    AFTER_ONE,     /* apps: the last launch */
    AFTER_TWO,     /* apps: the last two, the latest first */
    AFTER_THREE,   /* apps: the last three */
    AFTER_STOP,    /* apps: the last to stop */
    WHILE_RUNNING, /* apps: one that is running */
    SOON_AFTER,    /* apps: the second or third last launch */
    ON_WEEKDAY,    /* slot: the day of the week */
    AFTER_QUIET,   /* slot: how long since any launch */
    AFTER_BOOT,    /* slot: how long since the daemon started */
    CONTEXT_KINDS,
} ContextKind;

typedef struct {
    guint16 kind, slot;
    preload_app_id apps[CONTEXT_APPS]; /* 0 where unused, or where the daemon started */
} ContextKey;

typedef struct {
    preload_app_id app;
    double launches; /* a fading amount */
} Follower;

typedef struct {
    ContextKey key;
    double launches; /* a fading amount, with those of followers that found no room */
    guint count;
    Follower followers[CONTEXT_FOLLOWERS];
} Context;

/* A set of Context, which is looked up by ContextKey. */
GHashTable *contexts_new(void);
/* Adds an empty context if need be, which may drop the least used ones. */
Context *contexts_ensure(GHashTable *contexts, const ContextKey *key);
void contexts_scale(GHashTable *contexts, double factor);
void contexts_forget(GHashTable *contexts, preload_app_id app);

void context_count(Context *context, preload_app_id app, double weight);
double context_launches_of(const Context *context, preload_app_id app);
bool context_key_names(const ContextKey *key, preload_app_id app);
