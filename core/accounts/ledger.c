#include "accounts/ledger.h"

#include <math.h>

#include "by-id.h"

/* A launch is in memory if no more than a tenth is missing, and that is our doing if we brought at
 * least a twentieth. */
#define MISSING_DIVISOR 10
#define OURS_DIVISOR 20

/* One file's account stops at 4 GiB. */
typedef struct {
    guint32 unused_bytes;    /* fetched on speculation, and not yet needed by a launch */
    guint32 unfetched_bytes; /* that the last job left missing, and so were not evicted */
    guint32 early_bytes;     /* of the running speculation's, that have been booked already */
    guint32 residency_hash;
    uid_t uid; /* for whom it was last fetched */
} Account;

void ledger_init(Ledger *ledger)
{
    *ledger = (Ledger){.files = g_array_new(FALSE, TRUE, sizeof(Account))};
}

void ledger_clear(Ledger *ledger)
{
    g_array_unref(ledger->files);
}

/* NULL if nothing has been booked for the file or any later one. */
static Account *find_account(const Ledger *ledger, preload_file_id file)
{
    if (file >= ledger->files->len)
        return NULL;
    return &g_array_index(ledger->files, Account, file);
}

static Account *open_account(Ledger *ledger, preload_file_id file)
{
    return array_by_id(ledger->files, file);
}

static void add_waiting(Ledger *ledger, Account *account, guint64 bytes)
{
    bytes = MIN(bytes, G_MAXUINT32 - account->unused_bytes);
    account->unused_bytes += bytes;
    ledger->waiting_bytes += bytes;
}

static void write_off(Ledger *ledger, Account *account, guint64 bytes)
{
    bytes = MIN(bytes, account->unused_bytes);
    account->unused_bytes -= bytes;
    ledger->waiting_bytes -= bytes;
    ledger->wasted_bytes += bytes;
}

void ledger_forget_file(Ledger *ledger, preload_file_id file)
{
    Account *account = find_account(ledger, file);

    if (!account)
        return;
    write_off(ledger, account, account->unused_bytes);
    *account = (Account){0};
}

guint32 ledger_residency_hash(const Ledger *ledger, preload_file_id file)
{
    const Account *account = find_account(ledger, file);

    return account ? account->residency_hash : 0;
}

static void book_file(Ledger *ledger, const Job *job, const JobFile *seen, gboolean ahead)
{
    guint64 fetched = seen->fetched_bytes;
    guint64 missing = job_file_missing_bytes(seen);
    Account *account = open_account(ledger, seen->id);

    account->residency_hash = seen->residency_hash;
    account->uid = seen->uid;
    if (seen->state == FILE_ABSENT)
        write_off(ledger, account, account->unused_bytes);
    else
        write_off(ledger, account, missing - MIN(missing, account->unfetched_bytes));
    account->unfetched_bytes = (guint32)MIN(missing - MIN(missing, fetched), G_MAXUINT32);
    if (job->mode.priority == JOB_SPECULATIVE) {
        fetched -= MIN(fetched, account->early_bytes);
        account->early_bytes = 0;
    }
    if (ahead)
        add_waiting(ledger, account, fetched);
}

/* No more of a file can be waiting than is cached. */
void ledger_book_audit(Ledger *ledger, const JobFile *seen)
{
    Account *account = find_account(ledger, seen->id);
    guint64 size = seen->state == FILE_PRESENT ? seen->version.pages * PAGE_BYTES : 0;
    guint64 cached = size - MIN(size, seen->missing_bytes);

    if (!account || cached >= account->unused_bytes)
        return;
    guint64 lost = account->unused_bytes - cached;
    write_off(ledger, account, lost);
    account->unfetched_bytes = (guint32)MIN(account->unfetched_bytes + lost, G_MAXUINT32);
}

void ledger_list_unchecked(const Ledger *ledger, const Plan *checked,
                           void (*add)(void *data, preload_file_id file, uid_t uid), void *data)
{
    const GArray *items = checked ? checked->items : NULL;

    for (guint file = 1, next = 0; ledger->waiting_bytes > 0 && file < ledger->files->len; file++) {
        const Account *account = find_account(ledger, file);
        guint64 bytes = 0;

        for (; items && next < items->len && g_array_index(items, PlanItem, next).file == file;
             next++)
            bytes += item_bytes(&g_array_index(items, PlanItem, next));
        if (account->unused_bytes > bytes)
            add(data, file, account->uid);
    }
}

void ledger_book_job(Ledger *ledger, const Catalog *catalog, const Job *job, gboolean ahead)
{
    ledger->fetched_bytes += job->read_bytes;
    for (guint i = 0; i < job->files->len; i++) {
        const JobFile *seen = job_file(job, i);
        if (!ahead)
            ledger->at_launch_bytes += seen->fetched_bytes;
        /* It may have been forgotten meanwhile. */
        if (seen->range_count > 0 && seen->state != FILE_UNCHECKED &&
            catalog_file(catalog, seen->id) == seen->source)
            book_file(ledger, job, seen, ahead);
    }
}

static gboolean is_needed(const Entry *entry, double threshold)
{
    return entry->range_count > 0 && entry->confidence > threshold;
}

void ledger_book_progress(Ledger *ledger, const Job *job, const Footprint *footprint,
                          double threshold)
{
    for (guint i = 0; i < job->files->len; i++) {
        const JobFile *file = job_file(job, i);
        const Entry *entry = file->range_count ? footprint_find(footprint, file->id) : NULL;
        if (!entry || !is_needed(entry, threshold))
            continue;

        guint32 fetched = (guint32)MIN(file->fetched_bytes, G_MAXUINT32);
        guint32 wanted = (guint32)MIN(file->wanted_bytes, G_MAXUINT32);
        Account *account = open_account(ledger, entry->file);
        add_waiting(ledger, account, fetched - MIN(fetched, account->early_bytes));
        account->early_bytes = MAX(account->early_bytes, fetched);
        account->unfetched_bytes = wanted - MIN(wanted, account->unused_bytes);
    }
}

Claim ledger_claim(Ledger *ledger, const Footprint *footprint, double threshold)
{
    Claim claim = {0};

    for (guint i = 0; ledger->waiting_bytes + claim.bytes > 0 && i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        Account *account = find_account(ledger, entry->file);
        if (!account || !is_needed(entry, threshold))
            continue;
        claim.bytes += account->unused_bytes;
        claim.page_bytes += whole_page_bytes(account->unused_bytes);
        claim.unfetched_bytes +=
            MIN(account->unfetched_bytes, entry_bytes(footprint, entry, threshold));
        ledger->waiting_bytes -= account->unused_bytes;
        account->unused_bytes = 0;
    }
    return claim;
}

guint64 ledger_unused_bytes(const Ledger *ledger, preload_file_id file)
{
    const Account *account = find_account(ledger, file);

    return account ? account->unused_bytes : 0;
}

guint64 ledger_book_claim(Ledger *ledger, Claim claim, const Outcome *outcome)
{
    guint64 evicted = outcome->missing_bytes - MIN(outcome->missing_bytes, claim.unfetched_bytes);
    double kept_share =
        1 - (double)MIN(evicted, claim.page_bytes) / (double)MAX(claim.page_bytes, 1);
    guint64 used = (guint64)round((double)claim.bytes * kept_share);

    ledger->used_bytes += used;
    ledger->wasted_bytes += claim.bytes - used;
    return used;
}

Miss ledger_book_launch(Ledger *ledger, Claim claim, guint64 footprint_bytes,
                        const Outcome *outcome)
{
    guint64 used = ledger_book_claim(ledger, claim, outcome);
    gboolean in_memory =
        footprint_bytes > 0 && outcome->missing_bytes <= footprint_bytes / MISSING_DIVISOR;

    if (in_memory && used > footprint_bytes / OURS_DIVISOR)
        ledger->ready++;
    else if (in_memory)
        ledger->cached++;
    else if (footprint_bytes > 0 && outcome->fetched_bytes > 0)
        ledger->helped++;
    else
        ledger->missed++;

    if (in_memory)
        return MISS_NONE;
    if (footprint_bytes == 0)
        return MISS_FIRST;
    if (claim.bytes - used > footprint_bytes / MISSING_DIVISOR)
        return MISS_EVICTED;
    return outcome->fetched_bytes > 0 ? MISS_UNFORESEEN : MISS_NOT_FETCHED;
}
