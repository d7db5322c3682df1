/* The seconds that a replay's launches would have waited for the disk: with each predictor driving
 * the daemon's policy, and on three computers to measure those by. One has no daemon, one only
 * fetches at exec, and the oracle has read all that a launch is known to need just before it. Only
 * the main thread uses it. */
#pragma once

#include "lab/simulator/computer.h"
#include "pipeline/pipeline.h"
#include "trace/row.h"

#define LABEL_AT_EXEC "(at exec)"

typedef struct {
    double launches, room_bytes, streamed_bytes; /* the second is summed over the launches */
    guint64 run_bytes;
} MachineTotals;

typedef struct Waiting Waiting;

/* Adds its Observer, so the pipeline must get no event once this is freed. The number of predictors
 * must not change. It takes the disk. */
Waiting *waiting_new(Pipeline *pipeline, SimulatedDisk *disk, gboolean has_baselines);
void waiting_free(Waiting *waiting);

/* Runs the cycle that begins, and stands in for any that the replay has skipped. Call it after
 * pipeline_predict(). */
void waiting_cycle(Waiting *waiting, const CycleMemory *memory);
/* See SimulatedDisk.run_bytes. */
void waiting_set_run_bytes(Waiting *waiting, guint64 run_bytes);
/* The caches are empty from here on. */
void waiting_boot(Waiting *waiting);

/* Forgets the figures so far, but not what is cached. */
void waiting_reset(Waiting *waiting);
/* Of the computer of a predictor or a baseline. They are zeros if there is none. */
const ReadTotals *waiting_totals(const Waiting *waiting, const char *label);
const MachineTotals *waiting_machine(const Waiting *waiting);
