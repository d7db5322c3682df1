#include "lab/replay/pool.h"

#include <string.h>

#include "lab/replay/launch-rows.h"
#include "lab/replay/sum.h"
#include "util/json.h"

/* One user of the current trace. */
typedef struct {
    char *user;
    GPtrArray *replays; /* the shared one, and one for each predictor with settings of its own */
    LaunchRows *rows;   /* may be NULL */
} Member;

struct Pool {
    const ReplayOptions *options;
    const Config *wanted;
    GString *launches;

    /* The current trace. */
    char *name;
    TraceLayout layout;
    gboolean has_only_starts;
    GPtrArray *members;
    GHashTable *by_user; /* -> Member */

    /* All that have ended. */
    Sum *sum;
    guint traces;
    gboolean is_recording; /* the first is one */
    double span_s, cycle_s;
    guint64 rows, assumed_apps, assumed_uses;
    GString *parts;   /* JSON, an open array */
    GPtrArray *notes; /* in pairs: a trace's name, and a sentence */
};

static void member_free(Member *member)
{
    g_clear_pointer(&member->rows, launch_rows_free);
    g_ptr_array_unref(member->replays);
    g_free(member->user);
    g_free(member);
}

Pool *pool_new(const ReplayOptions *options, const Config *wanted, GString *launches)
{
    Pool *pool = g_new(Pool, 1);

    *pool = (Pool){
        .options = options,
        .wanted = wanted,
        .launches = launches,
        .members = g_ptr_array_new_with_free_func((GDestroyNotify)member_free),
        .by_user = g_hash_table_new(g_str_hash, g_str_equal),
        .sum = sum_new(options, wanted),
        .parts = g_string_new("{"),
        .notes = g_ptr_array_new_with_free_func(g_free),
    };
    json_open(pool->parts, "parts", '[');
    if (launches)
        launch_rows_put_header(launches, wanted);
    return pool;
}

void pool_free(Pool *pool)
{
    g_hash_table_unref(pool->by_user);
    g_ptr_array_unref(pool->members);
    sum_free(pool->sum);
    g_ptr_array_unref(pool->notes);
    g_string_free(pool->parts, TRUE);
    g_free(pool->name);
    g_free(pool);
}

/* ---- Traces ---- */

void pool_begin_trace(Pool *pool, const char *name, TraceLayout layout, gboolean has_only_starts)
{
    g_free(pool->name);
    pool->name = g_strdup(name);
    pool->layout = layout;
    pool->has_only_starts = has_only_starts;
}

static gboolean add_replay(const Pool *pool, Member *member, const InstanceConfig *own,
                           GError **error)
{
    Replay *replay = replay_new(pool->options, pool->wanted, own, pool->layout, error);

    if (!replay)
        return FALSE;
    replay->has_only_starts = pool->has_only_starts;
    g_ptr_array_add(member->replays, replay);
    return TRUE;
}

static Member *add_member(Pool *pool, const char *user, GError **error)
{
    Member *member = g_new(Member, 1);

    *member = (Member){g_strdup(user), g_ptr_array_new_with_free_func((GDestroyNotify)replay_free)};
    g_ptr_array_add(pool->members, member);
    g_hash_table_insert(pool->by_user, member->user, member);
    if (!add_replay(pool, member, NULL, error))
        return NULL;
    for (guint i = 0; i < pool->wanted->predictors->len; i++) {
        const InstanceConfig *predictor = pool->wanted->predictors->pdata[i];
        if (!replay_runs(member->replays->pdata[0], predictor) &&
            !add_replay(pool, member, predictor, error))
            return NULL;
    }
    if (pool->launches)
        member->rows = launch_rows_new(pool->launches, pool->name, user, member->replays);
    return member;
}

gboolean pool_row(Pool *pool, const TraceRow *row, GError **error)
{
    Member *member = g_hash_table_lookup(pool->by_user, row->user);

    member = member ? member : add_member(pool, row->user, error);
    for (guint i = 0; member && i < member->replays->len; i++) {
        if (!replay_row(member->replays->pdata[i], row, error))
            return FALSE;
    }
    return member != NULL;
}

static void add_member_to_sum(Pool *pool, const Member *member)
{
    const Replay *shared = member->replays->pdata[0];

    for (guint i = 0; i < member->replays->len; i++)
        replay_finish(member->replays->pdata[i]);
    json_open(pool->parts, NULL, '{');
    json_put_text(pool->parts, "trace", pool->name);
    json_put_text(pool->parts, "user", *member->user ? member->user : NULL);
    sum_add(pool->sum, member->replays, pool->parts);
    json_close(pool->parts, '}');
    if (pool->traces == 0) {
        pool->is_recording = shared->recording != NULL;
        pool->cycle_s = shared->config->cycle_s;
    }
    pool->span_s += (double)(shared->last_us - shared->first_us) / G_USEC_PER_SEC;
    pool->rows += shared->rows;
    pool->assumed_apps += shared->assumed_apps;
    pool->assumed_uses += shared->assumed_uses;
}

static void add_note(Pool *pool, const char *note)
{
    g_ptr_array_add(pool->notes, g_strdup(pool->name));
    g_ptr_array_add(pool->notes, g_strdup(note));
}

static void note_count(Pool *pool, const char *what, guint64 count)
{
    g_autofree char *note = g_strdup_printf("%s: %" G_GUINT64_FORMAT ".", what, count);

    if (count > 0)
        add_note(pool, note);
}

gboolean pool_end_trace(Pool *pool, char *const *notes, GError **error)
{
    guint64 ignored_starts = 0, ignored_stops = 0, capped = 0;

    if (pool->members->len == 0 && !add_member(pool, "", error))
        return FALSE;
    for (; *notes; notes++)
        add_note(pool, *notes);
    for (guint i = 0; i < pool->members->len; i++) {
        const Member *member = pool->members->pdata[i];
        const Replay *shared = member->replays->pdata[0];

        add_member_to_sum(pool, member);
        ignored_starts += shared->ignored_starts;
        ignored_stops += shared->ignored_stops;
        for (guint j = 0; j < member->replays->len; j++)
            capped += ((const Replay *)member->replays->pdata[j])->caps_budget;
        if (shared->overrules_file)
            add_note(pool, "The recording's own settings took the place of the configuration's. "
                           "To change one, use --set.");
    }
    g_hash_table_remove_all(pool->by_user);
    g_ptr_array_set_size(pool->members, 0);
    pool->traces++;

    note_count(pool, "Replays whose model.budget was cut to --budget, 256M by default", capped);
    note_count(pool, "Starts that were no launch, since the app was running", ignored_starts);
    note_count(pool, "Stops that were ignored, since the app was not running", ignored_stops);
    return TRUE;
}

/* ---- The report ---- */

static void put_assumption(GString *json, const char *key, guint64 count, guint64 bytes)
{
    json_open(json, key, '{');
    json_put_int(json, "count", (gint64)count);
    json_put_int(json, "bytes", (gint64)bytes);
    json_close(json, '}');
}

static void put_trace(const Pool *pool, GString *json)
{
    g_autofree char *name =
        pool->traces == 1 ? g_strdup(pool->name) : g_strdup_printf("%u traces", pool->traces);

    json_open(json, "trace", '{');
    json_put_text(json, "name", name);
    json_put_bool(json, "recording", pool->is_recording);
    json_put_int(json, "events", (gint64)pool->rows);
    json_put_real(json, "span_s", pool->span_s);
    json_put_real(json, "cycle_s", pool->cycle_s);
    json_put_real(json, "warm_up_s", pool->options->warm_up_s);
    put_assumption(json, "assumed_apps", pool->assumed_apps, pool->options->app_bytes);
    put_assumption(json, "assumed_uses", pool->assumed_uses, REPLAY_ASSUMED_FILE_BYTES);
    g_autofree char *ignored =
        replay_list_ignored_keys(pool->options, pool->wanted, pool->is_recording);
    json_put_text(json, "no_effect", *ignored ? ignored : NULL);
    json_open(json, "notes", '[');
    for (guint i = 0; i < pool->notes->len; i += 2) {
        g_autofree char *named =
            g_strconcat(pool->notes->pdata[i], ": ", pool->notes->pdata[i + 1], NULL);
        json_put_text(json, NULL, pool->traces > 1 ? named : pool->notes->pdata[i + 1]);
    }
    json_close(json, ']');
    g_string_append(g_string_append(json, ", "), pool->parts->str + strlen("{"));
    json_close(json, ']');
    json_close(json, '}');
}

void pool_report(Pool *pool, GString *json)
{
    json_open(json, NULL, '{');
    put_trace(pool, json);
    sum_report(pool->sum, json);
    json_close(json, '}');
}
