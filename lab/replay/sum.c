#include "lab/replay/sum.h"

#include <math.h>
#include <string.h>

#include "scoring/scores.h"
#include "util/json.h"

struct Sum {
    const ReplayOptions *options;
    Pipeline *pipeline; /* it runs nothing, and its catalog gives apps their ids */
    Scorer *scorer;
    MachineTotals machine;
    ReadTotals at_exec;
    ReadTotals *reads; /* in the order of scorer_any() */
};

/* Where one score was kept. */
typedef struct {
    const Replay *replay;
    Score *score;
} Source;

Sum *sum_new(const ReplayOptions *options, const Config *wanted)
{
    Sum *sum = g_new0(Sum, 1);
    guint count = wanted->predictors->len + wanted->shadow->len;

    sum->options = options;
    sum->pipeline = pipeline_new(wanted);
    sum->scorer = scorer_new_full(sum->pipeline, options->curve ? SCORER_CURVE : 0);
    sum->scorer->weighed = TRUE;
    sum->reads = g_new0(ReadTotals, count + 2);
    for (guint i = 0; i < count; i++) {
        const InstanceConfig *instance = config_predictor_at(wanted, i);
        Score *score = score_new(instance->label, instance->plugin->descriptor.name);
        score->drives = i < wanted->predictors->len;
        score->cpu_s = 0;
        g_ptr_array_add(sum->scorer->scores, score);
    }
    return sum;
}

void sum_free(Sum *sum)
{
    scorer_free(sum->scorer);
    pipeline_free(sum->pipeline);
    g_free(sum->reads);
    g_free(sum);
}

/* ---- Adding ---- */

static Source find_source(const GPtrArray *replays, const char *label)
{
    for (guint i = 0;; i++) {
        Source source = {replays->pdata[i]};
        for (guint j = 0; (source.score = scorer_any(source.replay->scorer, j)); j++) {
            if (g_str_equal(source.score->label, label))
                return source;
        }
    }
}

/* For the structs that hold nothing but doubles. */
static void add_numbers(void *sum, const void *more, gsize size)
{
    for (gsize at = 0; at < size; at += sizeof(double)) {
        double a, b;
        memcpy(&a, (char *)sum + at, sizeof a);
        memcpy(&b, (const char *)more + at, sizeof b);
        a += b;
        memcpy((char *)sum + at, &a, sizeof a);
    }
}

static void add_score(Score *sum, const Score *more)
{
    tally_add(&sum->total, &more->total);
    g_array_append_val(sum->traces, more->total);
    add_numbers(&sum->calibration, &more->calibration, sizeof sum->calibration);
    add_numbers(sum->memory, more->memory, sizeof sum->memory);
    if (more->files && !sum->files)
        sum->files = file_score_new();
    if (more->files)
        add_numbers(file_score_totals(sum->files), file_score_totals(more->files),
                    sizeof(FileTotals));
    if (!sum->failure)
        sum->failure = g_strdup(more->failure);
    sum->cpu_s += more->cpu_s;
    sum->heap_bytes = fmax(sum->heap_bytes, more->heap_bytes);
}

static void add_apps(Catalog *catalog, Score *sum, Source source)
{
    CATALOG_FOREACH_APP (source.replay->pipeline->catalog, theirs) {
        const App *app = catalog_find_app(catalog, theirs->name);
        app = app ? app : catalog_add_app(catalog, theirs->name, 0);
        if (app)
            tally_add(score_app(sum, app->id), score_app(source.score, theirs->id));
    }
}

static void add_history(Scorer *sum, const Scorer *more, const Source *sources)
{
    Score *score;

    if (sum->history.block_count == 0)
        sum->history.block_launches = more->history.block_launches;
    sum->history.cycles += more->history.cycles;
    sum->history.budget_bytes += more->history.budget_bytes;
    sum->history.rounds += more->history.rounds;
    for (guint from = 0; from < (guint)more->history.block_count; from++) {
        guint to =
            scorer_place_in_history(sum, more->blocks[from].wall_s, more->blocks[from].launches);
        for (guint i = 0; (score = scorer_any(sum, i)); i++)
            tally_add(&score->blocks[to], &sources[i].score->blocks[from]);
    }
}

static void add_reads(ReadTotals *sum, const ReadTotals *more)
{
    sum->waited_s += more->waited_s;
    sum->needed_bytes += more->needed_bytes;
    sum->missing_bytes += more->missing_bytes;
    sum->read_bytes += more->read_bytes;
}

static void put_part(const Source *sources, guint predictors, GString *json)
{
    g_assert(sources[predictors].score);
    json_put_int(json, "launches", (gint64)sources[predictors].score->total.launches);
    json_open(json, "hit_at", '{');
    for (guint i = 0; i < predictors; i++)
        tally_put_hits(&sources[i].score->total, json, sources[i].score->label);
    json_close(json, '}');
    json_open(json, "waited_s", '{');
    for (guint i = 0; i < predictors; i++)
        json_put_real(json, sources[i].score->label, sources[i].score->total.waited_s);
    json_close(json, '}');
}

void sum_add(Sum *sum, const GPtrArray *replays, GString *json)
{
    const Replay *first = replays->pdata[0];
    const MachineTotals *machine = waiting_machine(first->waiting);
    g_autofree Source *sources = g_new0(Source, sum->scorer->scores->len + 2);
    Score *score;

    for (guint i = 0; (score = scorer_any(sum->scorer, i)); i++) {
        sources[i] = find_source(replays, score->label);
        add_score(score, sources[i].score);
        add_apps(sum->pipeline->catalog, score, sources[i]);
        add_reads(&sum->reads[i], waiting_totals(sources[i].replay->waiting, score->label));
    }
    add_history(sum->scorer, first->scorer, sources);
    add_reads(&sum->at_exec, waiting_totals(first->waiting, LABEL_AT_EXEC));
    sum->machine.launches += machine->launches;
    sum->machine.room_bytes += machine->room_bytes;
    sum->machine.streamed_bytes += machine->streamed_bytes;
    sum->machine.run_bytes = MAX(sum->machine.run_bytes, machine->run_bytes);
    put_part(sources, sum->scorer->scores->len, json);
}

/* ---- The report ---- */

/* `score` may be NULL. */
static void put_reads(const Sum *sum, const ReadTotals *totals, const Score *score, GString *json,
                      const char *key)
{
    json_open(json, key, '{');
    json_put_real(json, "waited_s", totals->waited_s);
    if (score)
        comparison_put_interval(sum->scorer, score, NULL, FIGURE_WAITED, json, "per_launch_s");
    json_put_real(json, "missing_share",
                  (double)totals->missing_bytes / (double)totals->needed_bytes);
    json_put_int(json, "read_bytes", (gint64)MIN(totals->read_bytes, G_MAXINT64));
    json_close(json, '}');
}

void sum_report(Sum *sum, GString *json)
{
    Scorer *scorer = sum->scorer;
    guint count = scorer->scores->len;
    DiskSpeed disk = replay_disk_speed(sum->options);

    json_open(json, "waiting", '{');
    json_put_real(json, "seek_s", disk.seek_s);
    json_put_real(json, "bytes_per_s", disk.bytes_per_s);
    json_put_real(json, "depth", sum->options->depth > 0 ? sum->options->depth : DEFAULT_DEPTH);
    json_put_real(json, "memory_bytes", round(sum->machine.room_bytes / sum->machine.launches));
    json_put_real(json, "streamed_bytes", sum->machine.streamed_bytes);
    json_put_int(json, "assumed_run_bytes", (gint64)sum->machine.run_bytes);
    put_reads(sum, &sum->reads[count], scorer->none, json, "no_daemon");
    put_reads(sum, &sum->at_exec, NULL, json, "at_exec");
    put_reads(sum, &sum->reads[count + 1], scorer->oracle, json, "oracle");
    json_open(json, "predictors", '{');
    for (guint i = 0; i < count; i++)
        put_reads(sum, &sum->reads[i], score_at(scorer, i), json, score_at(scorer, i)->label);
    json_close(json, '}');
    comparison_put_pairs(scorer, FIGURE_WAITED, json);
    json_close(json, '}');
    scorer_report_members(scorer, json, 0);
}
