#include "trace/recorder.h"

#include <math.h>

#include "trace/recording-file.h"
#include "trace/row.h"
#include "util/sort.h"

/* The core settings that bear on the scores. */
static const char *const settings[] = {"model.cycle",      "model.halflife", "model.window",
                                       "model.confidence", "model.maxapps",  "model.maxsize",
                                       "model.budget",     "model.hold"};

struct Recorder {
    Pipeline *pipeline;
    RecordingFile *file;
    GString *line;
    gint64 time_us;
    gboolean begun;
    double streamed_bytes;                /* in all, at the last cycle */
    char *values[G_N_ELEMENTS(settings)]; /* as last written */
};

static void write_row(Recorder *recorder, TraceRow row)
{
    const Clock *clock = &recorder->pipeline->clock;
    gint64 wall_us = llround(MAX(clock->wall_s, 0) * G_USEC_PER_SEC);

    recorder->time_us = row.time_us = MAX(recorder->time_us, wall_us);
    row.behind_us = row.time_us - wall_us;
    row.model_us = llround(MAX(clock->model_s, 0) * G_USEC_PER_SEC);
    g_string_truncate(recorder->line, 0);
    trace_append_row(recorder->line, &row, TRACE_RECORDING);
    recording_file_add(recorder->file, recorder->line);
}

static void write_detail(Recorder *recorder, TraceEvent event, const char *detail)
{
    write_row(recorder, (TraceRow){.event = event, .uid = UID_UNKNOWN, .detail = detail});
}

static void write_changed_settings(Recorder *recorder)
{
    for (guint i = 0; i < G_N_ELEMENTS(settings); i++) {
        g_autofree char *value = config_lookup(recorder->pipeline->config, NULL, settings[i]);
        if (g_strcmp0(value, recorder->values[i]) == 0)
            continue;
        g_autofree char *detail = g_strconcat(settings[i], "=", value, NULL);
        write_detail(recorder, TRACE_SET, detail);
        g_free(recorder->values[i]);
        recorder->values[i] = g_steal_pointer(&value);
    }
}

/* Put off until there is something to record, when the clock is sure to be set. */
static gboolean begin(Recorder *recorder)
{
    if (!recorder->begun) {
        recorder->begun = TRUE;
        write_detail(recorder, TRACE_BEGIN, G_STRINGIFY(TRACE_VERSION));
        write_changed_settings(recorder);
    }
    return recording_file_is_open(recorder->file);
}

static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Recorder *recorder = data;
    const Catalog *catalog = recorder->pipeline->catalog;
    const App *app = catalog_app(catalog, event->app);
    TraceRow row = {.app = app ? app->name : NULL, .uid = uid};

    trace_set_flags(&row, event->flags);
    switch (event->type) {
    case PRELOAD_EVENT_START:
        row.event = TRACE_START;
        break;
    case PRELOAD_EVENT_EXEC:
        row.event = TRACE_EXEC;
        break;
    case PRELOAD_EVENT_STOP:
        row.event = TRACE_STOP;
        break;
    case PRELOAD_EVENT_FORGET_APP:
        if (recorder->pipeline->is_merging)
            return;
        row.event = TRACE_FORGET;
        break;
    case PRELOAD_EVENT_USE:
        row.event = TRACE_OPEN;
        row.path = catalog_file(catalog, event->file)->path;
        row.sized = TRUE;
        row.offset = event->offset;
        row.length = event->length;
        row.id = event->tree;
        break;
    default:
        return;
    }
    if (begin(recorder))
        write_row(recorder, row);
}

/* A row for each range, and for each name without one, in order of first use. */
static void on_learning(void *data, const App *app, const ObservedLaunch *observed)
{
    Recorder *recorder = data;
    const Footprint *launch = &observed->used;

    if (!begin(recorder))
        return;
    g_autoptr(GArray) rows = g_array_new(FALSE, FALSE, sizeof(TraceRow));
    g_autofree SortPair *order = g_new(SortPair, 2 * launch->entry_count + launch->range_count + 1);
    for (guint i = 0; i < launch->entry_count; i++) {
        const Entry *entry = &launch->entries[i];
        TraceRow row = {
            .event = entry->flags & ENTRY_LISTED ? TRACE_LIST : TRACE_LOOKUP,
            .app = app->name,
            .path = catalog_file(recorder->pipeline->catalog, entry->file)->path,
            .id = entry->file,
            .uid = entry->uid,
            .detail = trace_detail_words[launch->detail],
        };

        if (entry->flags & ENTRY_RECURS) {
            order[rows->len] = (SortPair){entry->order, rows->len};
            g_array_append_val(rows, row);
            g_array_index(rows, TraceRow, rows->len - 1).event = TRACE_RECURS;
        }
        if (entry->range_count == 0) {
            order[rows->len] = (SortPair){entry->order, rows->len};
            g_array_append_val(rows, row);
        }
        for (guint j = 0; j < entry->range_count; j++) {
            const Range *range = &entry_ranges(launch, entry)[j];
            row.event = TRACE_USE;
            row.sized = TRUE;
            row.offset = range->first_page * PAGE_BYTES;
            row.length = range_bytes(range);
            order[rows->len] = (SortPair){range->order, rows->len};
            g_array_append_val(rows, row);
        }
    }
    sort_pairs(order, rows->len);
    for (guint i = 0; i < rows->len; i++)
        write_row(recorder, g_array_index(rows, TraceRow, order[i].value));

    g_autofree char *words = trace_launch_words(observed);
    write_row(
        recorder,
        (TraceRow){.event = TRACE_LEARNED, .app = app->name, .uid = UID_UNKNOWN, .detail = words});
}

static void on_updating(void *data, const App *app, const AppUpdate *update)
{
    Recorder *recorder = data;
    GHashTableIter paths;
    gpointer from = NULL;
    gpointer to = NULL;

    if (!begin(recorder))
        return;
    g_hash_table_iter_init(&paths, update->paths);
    while (g_hash_table_iter_next(&paths, &from, &to)) {
        write_row(
            recorder,
            (TraceRow){.event = TRACE_FROM, .app = app->name, .path = from, .uid = UID_UNKNOWN});
        write_row(recorder, (TraceRow){.event = TRACE_TO, .path = to, .uid = UID_UNKNOWN});
    }
    write_row(recorder, (TraceRow){.event = TRACE_FROM, .app = app->name, .uid = UID_UNKNOWN});
    write_row(recorder, (TraceRow){.event = update->is_copy ? TRACE_COPIED : TRACE_UPDATED,
                                   .app = update->name,
                                   .uid = update->uid});
}

Recorder *recorder_new(Pipeline *pipeline, const char *path, guint64 cap_bytes, GError **error)
{
    gint64 last_time_us;
    RecordingFile *file = recording_file_open(path, cap_bytes, &last_time_us, error);

    if (!file)
        return NULL;
    Recorder *recorder = g_new(Recorder, 1);
    *recorder = (Recorder){pipeline, file, g_string_new(NULL), last_time_us};
    recording_file_flush(file);
    pipeline_add_observer(pipeline, (Observer){.event = on_event,
                                               .learning = on_learning,
                                               .data = recorder,
                                               .updating = on_updating});
    return recorder;
}

void recorder_free(Recorder *recorder)
{
    recording_file_close(recorder->file);
    g_string_free(recorder->line, TRUE);
    for (guint i = 0; i < G_N_ELEMENTS(settings); i++)
        g_free(recorder->values[i]);
    g_free(recorder);
}

void recorder_cycle(Recorder *recorder, const Budget *budget, double streamed_bytes)
{
    if (!begin(recorder))
        return;
    write_changed_settings(recorder);

    CycleMemory memory = {
        memory_scarcest(&budget->input.machine, &budget->input.cgroup)->available_bytes,
        budget->hold_bytes, (guint64)(streamed_bytes - recorder->streamed_bytes)};
    g_autofree char *words = trace_cycle_words(&memory);
    recorder->streamed_bytes = streamed_bytes;
    write_row(recorder, (TraceRow){.event = TRACE_CYCLE,
                                   .uid = UID_UNKNOWN,
                                   .sized = TRUE,
                                   .length = budget->bytes,
                                   .detail = words});
    recording_file_flush(recorder->file);
}
