/* A host for one built predictor, on a clock that the test sets. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <glib.h>

/* cmocka's macro would rewrite calls to the host's fail(). */
#undef fail

#include "records.h"

#define MAX_IDS 4096
#define CYCLE_S 20.0
#define HOUR_S 3600.0

typedef struct {
    char *tag;
    struct preload_value *values;
    size_t count;
} Record;

typedef struct {
    preload_file_id file;
    uint64_t offset, length;
    double probability;
} Range;

typedef struct {
    struct preload_host table; /* first, so that the services can find the rest */
    const struct preload_plugin *plugin;
    const struct preload_predictor *predictor;
    void *self;
    char **words;

    double time_s, wall_offset_s;
    uint64_t starts[MAX_IDS];
    bool running[MAX_IDS];

    double probabilities[MAX_IDS]; /* from the last event or prediction */
    GArray *ranges;                /* Range, likewise */
    GPtrArray *records;            /* Record, from host_save() */
    GString *reasons;              /* from host_explain(), a line each */
    preload_app_id named_app;      /* the first other app in those */
} Host;

/* `spec` is a plugin and its options: "markov estimator=thesis model.halflife=1". */
Host *host_new(const char *spec);
void host_free(Host *host);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Host, host_free)

/* Fills in the size and the times. */
void host_send(Host *host, struct preload_event event);
void host_start(Host *host, preload_app_id app);
void host_find_running(Host *host, preload_app_id app);
void host_stop(Host *host, preload_app_id app);
void host_forget_app(Host *host, preload_app_id app);
void host_use(Host *host, uint64_t tree, preload_file_id file);
/* Ends the cycle at once, lets the time pass, and ends another. */
void host_wait(Host *host, double duration_s);
/* Starts the app, and stops it after duration_s. */
void host_run(Host *host, preload_app_id app, double duration_s);

/* Both predict for one cycle. */
double host_probability(Host *host, preload_app_id app);
preload_app_id host_favourite(Host *host);
const char *host_explain(Host *host, preload_app_id app);

void host_save(Host *host);
/* The first saved record with this tag that begins with this id, or NULL. */
const Record *host_record(const Host *host, const char *tag, uint32_t id);
int host_load(Host *host, const char *tag, const struct preload_value *values, size_t count);
/* Loads a record written as "TAG a1 f2 3.5": app 1, file 2 and a number. */
int host_load_text(Host *host, const char *text);
/* Saves `old`, and has `host` join with those records and that catalog, as at a reload. */
void host_take_over(Host *host, Host *old);

#define assert_close(actual, expected) assert_within(actual, expected, 1e-9 * (expected))
#define assert_within(actual, expected, margin)                                                    \
    check_within(actual, expected, margin, __FILE__, __LINE__)
void check_within(double actual, double expected, double margin, const char *file, int line);
