/* One cycle of a replay, which both feeds run, and what a replay does to its scores between them.
 */
#include <math.h>
#include <string.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "lab/replay/replay.h"
#include "scoring/scores.h"

/* Forgets the figures so far, but not what is cached. */
static void end_warm_up(Replay *replay)
{
    Scorer *scorer = replay->scorer;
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
    waiting_reset(replay->waiting);
    replay->is_warming_up = FALSE;
}

/* The seconds since the last call go to the block of the last launch. */
static void book_waits(Replay *replay)
{
    guint blocks = (guint)replay->scorer->history.block_count;
    Score *score;

    for (guint i = 0; blocks > 0 && (score = scorer_any(replay->scorer, i)); i++) {
        double waited_s = waiting_totals(replay->waiting, score->label)->waited_s;
        score->blocks[blocks - 1].waited_s += waited_s - score->total.waited_s;
        score->total.waited_s = waited_s;
    }
}

/* A recording of 1.1.0 does not name model.budget and model.hold, so what each of its cycles was
 * allowed stands in for them. Otherwise the governor finds the budget, as the recorded one did. */
static void set_limits(Replay *replay, guint64 budget_bytes, const CycleMemory *recorded)
{
    guint64 wanted_bytes = replay->configured_budget_bytes;

    if (replay->options->has_budget || !recorded || !replay->names_budget) {
        replay->config->budget_bytes = MIN(budget_bytes, wanted_bytes);
        replay->caps_budget |= wanted_bytes != SIZE_AUTO && wanted_bytes > budget_bytes;
    }
    if (recorded && !replay->names_hold)
        replay->config->hold_bytes = recorded->hold_bytes;
}

void replay_cycle(Replay *replay, guint64 budget_bytes, const CycleMemory *recorded)
{
    const ReplayOptions *options = replay->options;
    double hour = floor(replay->pipeline->clock.model_s / 3600);
    CycleMemory memory = {budget_bytes / 3 * 4, budget_bytes};

    if (recorded)
        memory = *recorded;
    if (options->memory_bytes > 0)
        memory.room_bytes = options->memory_bytes;
    set_limits(replay, budget_bytes, recorded);
    if (options->has_stream || !recorded) {
        double hourly_bytes =
            (double)(options->has_stream ? options->stream_bytes : memory.room_bytes);
        memory.streamed_bytes = (guint64)fmin(fmax(hour - replay->hour, 0) * hourly_bytes, 0x1p60);
    }
    replay->hour = hour;

    book_waits(replay);
    if (replay->is_warming_up &&
        (double)(replay->last_us - replay->first_us) >= options->warm_up_s * G_USEC_PER_SEC)
        end_warm_up(replay);
    pipeline_predict(replay->pipeline);
    scorer_cycle(replay->scorer, budget_bytes);
    waiting_cycle(replay->waiting, &memory);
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

/* Destroys the predictors, to see how much memory each held. */
void replay_close_scores(Replay *replay)
{
    Scorer *scorer = replay->scorer;

    book_waits(replay);
    if (replay->is_warming_up)
        end_warm_up(replay);
    scorer_ask_memory(scorer);
    scorer->weighed = TRUE;
    for (guint i = scorer->scores->len; i-- > 0;) {
        double before = heap_in_use();
        g_ptr_array_remove_index(scorer->pipeline->predictors, i);
        if (!isnan(before))
            score_at(scorer, i)->heap_bytes = before - heap_in_use();
    }
}
