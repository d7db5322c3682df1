/* One row of a trace, and how it is written. docs/traces.md describes the format. */
#pragma once

#include <glib.h>
#include <sys/types.h>

#include "catalog/observation.h"

typedef enum {
    TRACE_START,
    TRACE_STOP,
    TRACE_USE,
    /* The rest have a meaning only in the daemon's recordings. */
    TRACE_BEGIN,
    TRACE_SET,
    TRACE_EXEC,
    TRACE_OPEN,
    TRACE_LOOKUP,
    TRACE_LIST,
    TRACE_LEARNED,
    TRACE_CYCLE,
    TRACE_FORGET,
    TRACE_RECURS,
    TRACE_FROM,
    TRACE_TO,
    TRACE_UPDATED,
    TRACE_COPIED,
    TRACE_EVENT_COUNT,
} TraceEvent;

/* Each layout has more columns than the one before it. */
typedef enum {
    TRACE_PLAIN,
    TRACE_WITH_PIDS,
    TRACE_WITH_USERS,
    TRACE_RECORDING,
} TraceLayout;

#define TRACE_VERSION 1
/* Room for two quoted paths of PATH_MAX several times over. */
#define TRACE_MAX_ROW_BYTES 65536

/* Texts are never NULL when read; when written, NULL stands for an empty field. */
typedef struct {
    gint64 time_us;
    TraceEvent event;
    const char *app, *path, *user;
    gboolean sized; /* offset and length are given */
    guint64 offset, length;
    guint64 id; /* the pid; in a recording, the file's id or an open's process tree */

    /* Recordings only. */
    uid_t uid;
    gint64 model_us;
    gint64 behind_us; /* how far the wall clock is behind time_us, after it was set back */
    const char *detail;
} TraceRow;

const char *trace_event_name(TraceEvent event);

/* With its newline. */
const char *trace_header(TraceLayout layout);
void trace_append_row(GString *out, const TraceRow *row, TraceLayout layout);
/* Appends a CSV field, quoted if it needs that to be read back unchanged. */
void trace_append_field(GString *out, const char *text);
/* Reads a time in the form in which rows are written, exactly and fast. FALSE for any other. */
gboolean trace_parse_time(const char *text, gint64 *time_us);

/* Puts enum preload_event_flag into the row of a start or an exec, and takes it out. */
void trace_set_flags(TraceRow *row, guint flags);
guint trace_flags(const TraceRow *row);

/* The TraceDetail for a word of the detail column. */
guint trace_parse_detail(const char *word);

/* The words for the row that ends a launch, and back: its LaunchKind, and whether it is late or
 * partial. */
char *trace_launch_words(const ObservedLaunch *launch);
void trace_parse_launch(const char *words, ObservedLaunch *launch);

/* The same for a cycle. */
typedef struct {
    guint64 room_bytes; /* for the page cache */
    guint64 hold_bytes;
    guint64 streamed_bytes; /* evicted by the reads of others since the last cycle */
} CycleMemory;

char *trace_cycle_words(const CycleMemory *memory);
/* FALSE if the words do not say, as those of release 1.0.0 do not. */
gboolean trace_parse_cycle(const char *words, CycleMemory *memory);
