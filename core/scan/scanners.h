/* The live end of the pipeline: scanner instances, feeding the tracker from the main loop. */
#pragma once

#include "machine/filesystems.h"
#include "scan/tracker.h"

typedef struct {
    Pipeline *pipeline;
    const Filesystems *filesystems;
    Tracker *tracker;
    GPtrArray *instances;

    /* Private. */
    ScanSink sink;
    void (*tick)(void *data);
    void *data;
    GSource *timer;
    char *rules;
    gboolean watching_opens, is_in_report;
    pid_t sampled_pid; /* whose uses a polling scanner is in the middle of reporting, or 0 */
    gint64 served_us;
    /* See TrackerWorld.start_search. It may be NULL. */
    gboolean (*on_unknown_program)(void *data, const char *name, uid_t uid);
    void *unknown_program_data;
    /* The same for TrackerWorld.find_names. */
    void (*find_names)(void *data, const MenuQuery *query);
    void *naming_data;
} Scanners;

/* `tick` must bring the pipeline's clock up to date. */
Scanners *scanners_new(Pipeline *pipeline, const Filesystems *filesystems, void (*tick)(void *data),
                       void *data);
void scanners_free(Scanners *scanners);

/* Changing the configuration takes two steps, so that it can fail without effect. The array holds
 * the instances for `config`; commit it once pipeline->config is `config`, or else unref it. */
GPtrArray *scanners_prepare(Scanners *scanners, const Config *config, GError **error);
void scanners_commit(Scanners *scanners, GPtrArray *prepared);

/* The cycle's scan. */
void scanners_scan(Scanners *scanners);

/* The tracker's functions of these names, for callers in the main loop. */
void scanners_adopt(Scanners *scanners, const char *name);
gboolean scanners_have_seen_end(Scanners *scanners, const char *name);
