#include "lab/replay/scoring.h"

#include <math.h>
#include <string.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "scoring/scores.h"

void scorer_reset(Scorer *scorer)
{
    Score *score;

    scorer_flush(scorer);
    scorer->history = (History){.block_launches = FIRST_BLOCK_LAUNCHES};
    scorer->planning_limit = (RateLimit){0};
    memset(scorer->blocks, 0, sizeof scorer->blocks);
    for (guint i = 0; (score = scorer_any(scorer, i)); i++) {
        score->total = (Tally){0};
        score->calibration = (Calibration){0};
        memset(score->blocks, 0, sizeof score->blocks);
        memset(score->memory, 0, sizeof score->memory);
        g_array_set_size(score->apps, 0);
        if (score->files)
            *file_score_totals(score->files) = (FileTotals){0};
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
    add_numbers(&sum->calibration, &more->calibration, sizeof sum->calibration);
    add_numbers(sum->memory, more->memory, sizeof sum->memory);
    if (sum->files && more->files)
        add_numbers(file_score_totals(sum->files), file_score_totals(more->files),
                    sizeof(FileTotals));
    if (!sum->failure)
        sum->failure = g_strdup(more->failure);
    sum->cpu_s += more->cpu_s;
    sum->heap_bytes = fmax(sum->heap_bytes, more->heap_bytes);
}

static void add_apps(Scorer *sum, const Scorer *more)
{
    Catalog *catalog = sum->pipeline->catalog;
    Score *score;

    CATALOG_FOREACH_APP (more->pipeline->catalog, theirs) {
        const App *app = catalog_find_app(catalog, theirs->name);
        app = app ? app : catalog_add_app(catalog, theirs->name, 0);
        for (guint i = 0; app && (score = scorer_any(more, i)); i++)
            tally_add(score_app(scorer_any(sum, i), app->id), score_app(score, theirs->id));
    }
}

void scorer_add(Scorer *sum, const Scorer *more)
{
    const Score *score;

    sum->history.cycles += more->history.cycles;
    sum->history.budget_bytes += more->history.budget_bytes;
    sum->history.rounds += more->history.rounds;
    for (guint i = 0; (score = scorer_any(more, i)); i++)
        add_score(scorer_any(sum, i), score);
    for (guint from = 0; from < (guint)more->history.block_count; from++) {
        guint to =
            scorer_place_in_history(sum, more->blocks[from].wall_s, more->blocks[from].launches);
        for (guint i = 0; (score = scorer_any(more, i)); i++)
            tally_add(&scorer_any(sum, i)->blocks[to], &score->blocks[from]);
    }
    add_apps(sum, more);
}

/* NAN where the allocator does not say, as under a sanitizer. */
static double heap_in_use(void)
{
#if defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 233
    struct mallinfo2 info = mallinfo2();

    if (info.uordblks > 0)
        return (double)(info.uordblks + info.hblkhd);
#endif
    return NAN;
}

void scorer_weigh(Scorer *scorer)
{
    scorer_ask_memory(scorer);
    scorer->weighed = TRUE;
    for (guint i = scorer->scores->len; i-- > 0;) {
        double before = heap_in_use();
        g_ptr_array_remove_index(scorer->pipeline->predictors, i);
        if (!isnan(before))
            score_at(scorer, i)->heap_bytes = before - heap_in_use();
    }
}
