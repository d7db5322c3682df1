/* One cycle of a replay, which both feeds run. */
#include <math.h>

#include "lab/replay/replay.h"

void replay_end_warm_up(Replay *replay)
{
    scorer_reset(replay->scorer);
    waiting_reset(replay->waiting);
    replay->is_warming_up = FALSE;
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
    /* Otherwise the governor finds the budget, as it did in the recorded daemon. */
    if (options->has_budget || !recorded)
        replay->config->budget_bytes = budget_bytes;
    if (options->has_stream || !recorded) {
        double hourly_bytes =
            (double)(options->has_stream ? options->stream_bytes : memory.room_bytes);
        memory.streamed_bytes = (guint64)fmin(fmax(hour - replay->hour, 0) * hourly_bytes, 0x1p60);
    }
    replay->hour = hour;

    if (replay->is_warming_up &&
        (double)(replay->last_us - replay->first_us) >= options->warm_up_s * G_USEC_PER_SEC)
        replay_end_warm_up(replay);
    pipeline_predict(replay->pipeline);
    scorer_cycle(replay->scorer, budget_bytes);
    waiting_cycle(replay->waiting, &memory);
}
