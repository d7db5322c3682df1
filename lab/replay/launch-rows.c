#include "lab/replay/launch-rows.h"

#include "lab/formats/csv.h"

typedef struct {
    double wall_s;
    char *app;
    guint told;         /* how many of the rankings are known */
    Ranking rankings[]; /* for each predictor; an unknown one has a negative probability */
} Row;

typedef struct {
    LaunchRows *rows;
    const Replay *replay;
} Listener;

struct LaunchRows {
    GString *out, *beginning;
    guint predictors;
    GQueue pending; /* Row, oldest first */
    Listener listeners[];
};

void launch_rows_put_header(GString *out, const Config *wanted)
{
    g_string_append(out, "trace,user,time,app");
    for (guint i = 0; i < 2 * (wanted->predictors->len + wanted->shadow->len); i++) {
        g_autofree char *name = g_strconcat(config_predictor_at(wanted, i / 2)->label,
                                            i % 2 ? " probability" : " rank", NULL);
        csv_append_text(g_string_append_c(out, ','), name);
    }
    g_string_append_c(out, '\n');
}

static void put_oldest(LaunchRows *rows)
{
    g_autofree Row *row = g_queue_pop_head(&rows->pending);
    char number[G_ASCII_DTOSTR_BUF_SIZE];

    g_string_append_printf(rows->out, "%s,%s,", rows->beginning->str,
                           g_ascii_formatd(number, sizeof number, "%.6f", row->wall_s));
    csv_append_text(rows->out, row->app);
    for (const Ranking *ranking = row->rankings; ranking < row->rankings + rows->predictors;
         ranking++) {
        if (ranking->rank == 0)
            g_string_append(rows->out, ",,");
        else
            g_string_append_printf(
                rows->out, ",%u,%s", ranking->rank,
                g_ascii_formatd(number, sizeof number, "%.6g", ranking->probability));
    }
    g_string_append_c(rows->out, '\n');
    g_free(row->app);
}

/* The row of this launch that lacks that column, which is new unless another replay has told. */
static Row *find_row(LaunchRows *rows, double wall_s, const char *app, guint column)
{
    Row *found = NULL;

    for (const GList *link = rows->pending.tail; link && ((Row *)link->data)->wall_s >= wall_s;
         link = link->prev) {
        Row *row = link->data;
        if (row->wall_s == wall_s && g_str_equal(row->app, app) &&
            row->rankings[column].probability < 0)
            found = row;
    }
    if (found)
        return found;
    found = g_malloc(sizeof(Row) + rows->predictors * sizeof(Ranking));
    *found = (Row){wall_s, g_strdup(app)};
    for (guint i = 0; i < rows->predictors; i++)
        found->rankings[i] = (Ranking){0, -1};
    g_queue_push_tail(&rows->pending, found);
    return found;
}

static void on_ranked(void *data, const struct preload_event *start, const Ranking *rankings,
                      guint count)
{
    LaunchRows *rows = ((Listener *)data)->rows;
    const Replay *replay = ((Listener *)data)->replay;
    const char *app = catalog_app(replay->pipeline->catalog, start->app)->name;
    Row *row = NULL;

    for (guint column = 0, told = 0; told < count && !replay->is_warming_up; column++) {
        if (!replay_runs(replay, config_predictor_at(replay->wanted, column)))
            continue;
        row = row ? row : find_row(rows, start->wall_s, app, column);
        row->rankings[column] = rankings[told++];
        row->told++;
    }
    while ((row = g_queue_peek_head(&rows->pending)) && row->told == rows->predictors)
        put_oldest(rows);
}

LaunchRows *launch_rows_new(GString *out, const char *trace, const char *user, GPtrArray *replays)
{
    LaunchRows *rows = g_malloc(sizeof(LaunchRows) + replays->len * sizeof(Listener));
    const Config *wanted = ((Replay *)replays->pdata[0])->wanted;

    *rows = (LaunchRows){out, g_string_new(NULL), wanted->predictors->len + wanted->shadow->len};
    csv_append_text(rows->beginning, trace);
    csv_append_text(g_string_append_c(rows->beginning, ','), user);
    for (guint i = 0; i < replays->len; i++) {
        rows->listeners[i] = (Listener){rows, replays->pdata[i]};
        scorer_tell_rankings(rows->listeners[i].replay->scorer, on_ranked, &rows->listeners[i]);
    }
    return rows;
}

void launch_rows_free(LaunchRows *rows)
{
    while (rows->pending.head)
        put_oldest(rows);
    g_string_free(rows->beginning, TRUE);
    g_free(rows);
}
