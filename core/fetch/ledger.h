/* The accounts of fetching: what was read, what a launch then used, and what was evicted first.
 * It also tells the catalog of files that a fetch found changed or gone. */
#pragma once

#include "fetch/job.h"
#include "predict/pipeline.h"

/* What the jobs of one request came to. */
typedef struct {
    guint files, ranges;
    guint64 wanted_bytes;  /* in files that could be opened */
    guint64 missing_bytes; /* of those, not cached beforehand */
    guint64 opaque_bytes;  /* of those, where the kernel does not say */
    guint64 fetched_bytes; /* of file data, gaps included */
    guint64 read_bytes;    /* from storage, metadata included */
    gboolean cancelled;
} Outcome;

typedef struct {
    /* Each launch is one of these. */
    guint64 ready;  /* in memory, thanks to speculation */
    guint64 helped; /* fetched while it started */
    guint64 cached; /* in memory anyway */
    guint64 missed; /* none of those, or nothing was known of it */

    guint64 fetched_bytes;   /* all that was read from storage */
    guint64 at_launch_bytes; /* file data fetched for a program that was waiting */
    /* File data fetched on speculation is one of these. */
    guint64 used_bytes, wasted_bytes, waiting_bytes;
} Ledger;

/* Books a finished job, and adds it to the outcome. */
void ledger_book_job(Ledger *ledger, Pipeline *pipeline, const Job *job, gboolean ahead,
                     Outcome *outcome);

/* An app is starting: returns the bytes that speculation had put in memory for it. */
guint64 ledger_claim(Ledger *ledger, const Pipeline *pipeline, const App *app);

/* `outcome` is of the look taken at its exec, and all zeros if there was none. */
void ledger_book_launch(Ledger *ledger, guint64 claimed_bytes, guint64 footprint_bytes,
                        const Outcome *outcome);

void ledger_forget_file(Ledger *ledger, File *file);
