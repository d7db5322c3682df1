/* What one launch used, gathered from scanners that overlap and differ in how exact they are. For
 * the main thread. */
#pragma once

#include "catalog/catalog.h"

typedef struct Observation Observation;

/* What is to be learned of a file that a launch used. */
typedef enum {
    VERDICT_LEARN,
    VERDICT_RECURS, /* learn it, and count the earlier sighting that was put aside */
    VERDICT_NAME_ONLY,
    VERDICT_LEAVE_OUT,
} Verdict;

typedef struct {
    File *file;
    guint64 size_bytes; /* if it was seen opened */
    gboolean is_listed, is_mapped;
    Verdict verdict;

    /* The rest is for whoever gives the verdict: see scan/evidence.c. */
    guint64 named_by, read_by; /* a bit for each program of the launch */
    pid_t pid;                 /* of the process that used it, or -1 if several did */
    guint8 history;
    gboolean follows_pause;
} FileUse;

/* A launch as it is learned, recorded and replayed. */
typedef struct {
    Footprint used; /* every confidence is 1 */
    LaunchKind kind;
    gboolean is_partial; /* it used more than this, so a file's absence proves nothing */
    gboolean is_late;    /* this is what it went on to load after model.window */
} ObservedLaunch;

Observation *observation_new(Catalog *catalog, TraceDetail detail);
void observation_free(Observation *observation);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Observation, observation_free)

/* `use` is an enum preload_use. The result is valid until the next call, and is NULL if the launch
 * has used too many files. */
FileUse *observation_add(Observation *observation, const char *path, guint use, guint64 offset,
                         guint64 length, uid_t uid);

/* Reports were lost. A file that was seen opened but not read then counts whole. */
void observation_mark_lost(Observation *observation);

TraceDetail observation_detail(const Observation *observation);

/* What minsize is compared with: for each file, the more of what was mapped and what was read. */
guint64 observation_size(const Observation *observation);
/* Rises with each use of a name or a page that is new to the launch. */
guint observation_steps(const Observation *observation);

/* The files, in order of first use. One that was only seen opened counts with its whole size. */
guint observation_file_count(const Observation *observation);
FileUse *observation_file(Observation *observation, guint index);
guint64 observation_file_bytes(const Observation *observation, guint index);

/* For setting the launch's kind and flags. */
ObservedLaunch *observation_launch(Observation *observation);

/* The launch so far, by the verdicts, and cut off where it had read `max_bytes`. */
const ObservedLaunch *observation_resolve(Observation *observation, guint64 max_bytes);

/* What was last resolved has been learned. From here on, only later uses are resolved. */
void observation_begin_late(Observation *observation);
