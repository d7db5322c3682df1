/* The accounts of fetching: what was read, what a launch then used, and what was evicted first.
 * They belong to the main thread. */
#pragma once

#include "accounts/savings.h"
#include "fetch/outcome.h"
#include "plan/plan.h"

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

    GArray *files; /* private: the account of each file, by id. Copies of a ledger share it. */
} Ledger;

void ledger_init(Ledger *ledger);
void ledger_clear(Ledger *ledger);

/* Books a finished part of a job. */
void ledger_book_job(Ledger *ledger, const Catalog *catalog, const Job *job, gboolean ahead);

/* Calls `add` for each file that has more bytes waiting than a check of `checked` would look at,
 * with the user for whom it was fetched. `checked` may be NULL. */
void ledger_list_unchecked(const Ledger *ledger, const Plan *checked,
                           void (*add)(void *data, preload_file_id file, uid_t uid), void *data);
/* Takes a check of the whole of such a file. */
void ledger_book_audit(Ledger *ledger, const JobFile *seen);

/* Speculation can run for minutes. This books what a running job has fetched of a footprint so far,
 * and is for just before ledger_claim(). */
void ledger_book_progress(Ledger *ledger, const Job *job, const Footprint *footprint,
                          double threshold);

typedef struct {
    guint64 bytes;           /* that speculation had put in memory for an app */
    guint64 page_bytes;      /* the same in whole pages, as a check may count what is missing */
    guint64 unfetched_bytes; /* that it had left out, so their absence is no sign of eviction */
} Claim;

/* An app is starting. */
Claim ledger_claim(Ledger *ledger, const Footprint *footprint, double threshold);

/* What ledger_claim() would take of one file. */
guint64 ledger_unused_bytes(const Ledger *ledger, preload_file_id file);

/* Books the claim as used or wasted, and returns what was used. `outcome` is of the check made at
 * the exec, and all zeros if there was none. */
guint64 ledger_book_claim(Ledger *ledger, Claim claim, const Outcome *outcome);
/* The same, and it counts a launch. */
Miss ledger_book_launch(Ledger *ledger, Claim claim, guint64 footprint_bytes,
                        const Outcome *outcome);

/* JobFile.residency_hash, as the last job left it. */
guint32 ledger_residency_hash(const Ledger *ledger, preload_file_id file);

void ledger_forget_file(Ledger *ledger, preload_file_id file);
