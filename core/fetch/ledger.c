#include "fetch/ledger.h"

/* A launch is in memory if no more than a tenth is missing, and that is our doing if we brought at
 * least a twentieth. */
#define MISSING_DIVISOR 10
#define OURS_DIVISOR 20

static void write_off(Ledger *ledger, File *file, guint64 bytes)
{
    bytes = MIN(bytes, file->unused_bytes);
    file->unused_bytes -= bytes;
    ledger->waiting_bytes -= bytes;
    ledger->wasted_bytes += bytes;
}

void ledger_forget_file(Ledger *ledger, File *file)
{
    write_off(ledger, file, file->unused_bytes);
}

static void note_condition(Pipeline *pipeline, File *file, const JobFile *seen)
{
    gboolean gone = seen->state == FILE_ABSENT && seen->range_count > 0;
    App *app = catalog_app(pipeline->catalog, seen->app);

    if (gone && file->missing_since_s == 0) {
        file->missing_since_s = (float)MAX(pipeline->clock.model_s, 1e-3);
        catalog_touch(pipeline->catalog);
    } else if (seen->state == FILE_PRESENT && file->missing_since_s != 0) {
        file->missing_since_s = 0;
        catalog_touch(pipeline->catalog);
    }

    /* The footprint may have been relearned while the job ran. */
    if ((gone || seen->changed) && app && app->footprint.learned_wall_s == seen->learned_wall_s)
        footprint_note_change(&app->footprint, file->id,
                              seen->users_own && !g_str_equal(file->path, app->name));
}

void ledger_book_job(Ledger *ledger, Pipeline *pipeline, const Job *job, gboolean ahead,
                     Outcome *outcome)
{
    ledger->fetched_bytes += job->read_bytes;
    outcome->read_bytes += job->read_bytes;
    outcome->cancelled |= job->cancelled;

    for (guint i = 0; i < job->files->len; i++) {
        const JobFile *seen = job_file(job, i);
        File *file = seen->known;
        guint64 fetched = seen->fetched_bytes;
        guint64 missing = seen->opaque ? fetched : seen->missing_bytes;

        if (seen->range_count > 0 && seen->state != FILE_ABSENT && seen->state != FILE_UNUSABLE) {
            outcome->files++;
            outcome->ranges += seen->range_count;
            outcome->wanted_bytes += seen->wanted_bytes;
            outcome->missing_bytes += missing;
            outcome->opaque_bytes += seen->opaque ? seen->wanted_bytes : 0;
            outcome->fetched_bytes += fetched;
        }
        ledger->at_launch_bytes += ahead ? 0 : fetched;
        /* It may have been forgotten meanwhile. */
        if (catalog_file(pipeline->catalog, file->id) != file)
            continue;
        note_condition(pipeline, file, seen);
        file->warm_print = seen->warm_print;
        guint64 evicted = missing - MIN(missing, file->unfetched_bytes);
        write_off(ledger, file, seen->state == FILE_ABSENT ? file->unused_bytes : evicted);
        /* One file's accounts stop at 4 GiB. */
        file->unfetched_bytes = (guint32)MIN(missing - MIN(missing, fetched), G_MAXUINT32);
        guint64 waiting = ahead ? MIN(fetched, G_MAXUINT32 - file->unused_bytes) : 0;
        file->unused_bytes += waiting;
        ledger->waiting_bytes += waiting;
    }
}

guint64 ledger_claim(Ledger *ledger, const Pipeline *pipeline, const App *app)
{
    const Footprint *footprint = &app->footprint;
    guint64 claimed = 0;

    for (guint i = 0; ledger->waiting_bytes > 0 && i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        File *file = catalog_file(pipeline->catalog, entry->file);
        if (entry->range_count == 0 || entry->confidence <= pipeline->config->confidence)
            continue;
        claimed += file->unused_bytes;
        ledger->waiting_bytes -= file->unused_bytes;
        file->unused_bytes = 0;
    }
    return claimed;
}

void ledger_book_launch(Ledger *ledger, guint64 claimed_bytes, guint64 footprint_bytes,
                        const Outcome *outcome)
{
    guint64 missing = outcome->missing_bytes;
    guint64 used = claimed_bytes - MIN(claimed_bytes, missing);

    ledger->used_bytes += used;
    ledger->wasted_bytes += claimed_bytes - used;
    if (footprint_bytes == 0)
        ledger->missed++;
    else if (missing > footprint_bytes / MISSING_DIVISOR)
        ++*(outcome->fetched_bytes > 0 ? &ledger->helped : &ledger->missed);
    else
        ++*(used > footprint_bytes / OURS_DIVISOR ? &ledger->ready : &ledger->cached);
}
