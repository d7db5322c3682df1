#include "lab/replay/pool.h"

#include <string.h>

#include "lab/formats/csv.h"
#include "util/json.h"

/* One user of the current trace. */
typedef struct {
    Pool *pool;
    char *user;
    Replay *replay;
} Member;

struct Pool {
    const ReplayOptions *options;
    GString *launches;
    gboolean has_header;

    /* The current trace. */
    char *name;
    TraceLayout layout;
    gboolean has_only_starts;
    GPtrArray *members;
    GHashTable *by_user; /* -> Member */

    /* All that have ended. */
    Replay *sum;
    guint traces;
    double span_s;
    GString *parts;   /* JSON, an open array */
    GPtrArray *notes; /* in pairs: a trace's name, and a sentence */
};

static void member_free(Member *member)
{
    g_clear_pointer(&member->replay, replay_free);
    g_free(member->user);
    g_free(member);
}

Pool *pool_new(const ReplayOptions *options, GString *launches)
{
    Pool *pool = g_new(Pool, 1);

    *pool = (Pool){
        .options = options,
        .launches = launches,
        .members = g_ptr_array_new_with_free_func((GDestroyNotify)member_free),
        .by_user = g_hash_table_new(g_str_hash, g_str_equal),
        .parts = g_string_new("{"),
        .notes = g_ptr_array_new_with_free_func(g_free),
    };
    json_open(pool->parts, "parts", '[');
    return pool;
}

void pool_free(Pool *pool)
{
    g_hash_table_unref(pool->by_user);
    g_ptr_array_unref(pool->members);
    g_clear_pointer(&pool->sum, replay_free);
    g_ptr_array_unref(pool->notes);
    g_string_free(pool->parts, TRUE);
    g_free(pool->name);
    g_free(pool);
}

/* ---- A row for each launch ---- */

static void put_header(GString *out, const Pipeline *pipeline)
{
    g_string_append(out, "trace,user,time,app");
    for (guint i = 0; i < 2 * pipeline->predictors->len; i++) {
        const Predictor *predictor = pipeline->predictors->pdata[i / 2];
        g_autofree char *name =
            g_strconcat(predictor->instance->label, i % 2 ? " probability" : " rank", NULL);
        trace_append_field(g_string_append_c(out, ','), name);
    }
    g_string_append_c(out, '\n');
}

static void put_launch(void *data, const struct preload_event *start, const Ranking *rankings,
                       guint count)
{
    const Member *member = data;
    GString *out = member->pool->launches;
    char number[G_ASCII_DTOSTR_BUF_SIZE];

    if (member->replay->is_warming_up)
        return;
    csv_append_text(out, member->pool->name);
    csv_append_text(g_string_append_c(out, ','), member->user);
    g_string_append_printf(out, ",%s,",
                           g_ascii_formatd(number, sizeof number, "%.6f", start->wall_s));
    csv_append_text(out, catalog_app(member->replay->pipeline->catalog, start->app)->name);
    for (guint i = 0; i < count; i++) {
        if (rankings[i].rank == 0)
            g_string_append(out, ",,");
        else
            g_string_append_printf(
                out, ",%u,%s", rankings[i].rank,
                g_ascii_formatd(number, sizeof number, "%.6g", rankings[i].probability));
    }
    g_string_append_c(out, '\n');
}

/* ---- Traces ---- */

void pool_begin_trace(Pool *pool, const char *name, TraceLayout layout, gboolean has_only_starts)
{
    g_free(pool->name);
    pool->name = g_strdup(name);
    pool->layout = layout;
    pool->has_only_starts = has_only_starts;
}

static Member *add_member(Pool *pool, const char *user, GError **error)
{
    Replay *replay = replay_new(pool->options, pool->layout, error);

    if (!replay)
        return NULL;
    Member *member = g_memdup2(&(Member){pool, g_strdup(user), replay}, sizeof(Member));
    replay->has_only_starts = pool->has_only_starts;
    g_ptr_array_add(pool->members, member);
    g_hash_table_insert(pool->by_user, member->user, member);
    if (pool->launches && !pool->has_header)
        put_header(pool->launches, replay->pipeline);
    pool->has_header = TRUE;
    if (pool->launches)
        scorer_tell_rankings(replay->scorer, put_launch, member);
    return member;
}

gboolean pool_check_options(const Pool *pool, GError **error)
{
    g_autoptr(Config) config = replay_make_config(pool->options, NULL, error);

    return config != NULL;
}

gboolean pool_row(Pool *pool, const TraceRow *row, GError **error)
{
    Member *member = g_hash_table_lookup(pool->by_user, row->user);

    member = member ? member : add_member(pool, row->user, error);
    return member && replay_row(member->replay, row, error);
}

static void add_member_to_sum(Pool *pool, Member *member)
{
    const Replay *replay = member->replay;
    Replay *sum = pool->sum;

    json_open(pool->parts, NULL, '{');
    json_put_text(pool->parts, "trace", pool->name);
    json_put_text(pool->parts, "user", *member->user ? member->user : NULL);
    scorer_report_hits(replay->scorer, pool->parts);
    json_close(pool->parts, '}');
    pool->span_s += (double)(replay->last_us - replay->first_us) / G_USEC_PER_SEC;
    if (!sum) {
        pool->sum = g_steal_pointer(&member->replay);
        return;
    }
    scorer_add(sum->scorer, replay->scorer);
    waiting_add(sum->waiting, replay->waiting);
    sum->rows += replay->rows;
    sum->assumed_apps += replay->assumed_apps;
    sum->assumed_uses += replay->assumed_uses;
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
    guint64 ignored_starts = 0, ignored_stops = 0;

    if (pool->members->len == 0 && !add_member(pool, "", error))
        return FALSE;
    for (guint i = 0; i < pool->members->len; i++) {
        Member *member = pool->members->pdata[i];

        replay_finish(member->replay);
        ignored_starts += member->replay->ignored_starts;
        ignored_stops += member->replay->ignored_stops;
        add_member_to_sum(pool, member);
    }
    g_hash_table_remove_all(pool->by_user);
    g_ptr_array_set_size(pool->members, 0);
    pool->traces++;

    for (; *notes; notes++)
        add_note(pool, *notes);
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
    const Replay *sum = pool->sum;
    g_autofree char *name =
        pool->traces == 1 ? g_strdup(pool->name) : g_strdup_printf("%u traces", pool->traces);

    json_open(json, "trace", '{');
    json_put_text(json, "name", name);
    json_put_bool(json, "recording", sum->recording != NULL);
    json_put_int(json, "events", (gint64)sum->rows);
    json_put_real(json, "span_s", pool->span_s);
    json_put_real(json, "cycle_s", sum->config->cycle_s);
    json_put_real(json, "warm_up_s", pool->options->warm_up_s);
    put_assumption(json, "assumed_apps", sum->assumed_apps, pool->options->app_bytes);
    put_assumption(json, "assumed_uses", sum->assumed_uses, REPLAY_ASSUMED_FILE_BYTES);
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
    json_open(json, "waiting", '{');
    waiting_report_members(pool->sum->waiting, json);
    json_close(json, '}');
    put_trace(pool, json);
    scorer_report_members(pool->sum->scorer, json, 0);
    json_close(json, '}');
}
