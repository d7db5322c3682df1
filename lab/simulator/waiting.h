/* The seconds that a replay's launches would have waited for the disk: with no daemon, with
 * fetching at exec alone, and with each predictor driving the daemon's policy. Only the main
 * thread uses it.
 */
#pragma once

#include "lab/simulator/computer.h"
#include "pipeline/pipeline.h"
#include "trace/row.h"

typedef struct Waiting Waiting;

/* Adds its Observer, so the pipeline must get no event once this is freed. The number of predictors
 * must not change. */
Waiting *waiting_new(Pipeline *pipeline, DiskSpeed disk);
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
/* Adds the figures of another replay with the same predictors. */
void waiting_add(Waiting *sum, const Waiting *more);

/* Appends members to a JSON object. */
void waiting_report_members(Waiting *waiting, GString *json);
