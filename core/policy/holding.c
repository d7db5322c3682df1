#include "policy/holding.h"

#include "policy/catalog-jobs.h"
#include "util/log.h"
#include "util/sort.h"

/* The kernel takes a few pages now and then. Past this share, every file is offered again. */
#define LOSS_DIVISOR 100

/* What the holding process was sent of one file. */
typedef struct {
    guint64 bytes;
    guint32 hash;        /* of the version and ranges that it has whole; 0 if it lacks any */
    guint32 wanted_hash; /* the same for the plan; 0 if the file is not in it */
    float value;
    dev_t device;          /* of the mount that it was on */
    const char *refusal;   /* why an offer found that it must not be held, or NULL */
    guint32 refused_inode; /* the FileVersion.inode_hash of which that is true */
    gboolean is_withdrawn; /* it was released while an offer was under way */
} HeldFile;

struct Holding {
    Prefetcher *prefetcher;
    const World *world;
    void (*on_start)(void *data);
    void *data;

    enum {
        HOLDER_NONE,
        HOLDER_ACTIVE,
        HOLDER_ENDING
    } state;
    GArray *files;    /* HeldFile, by id */
    GArray *releases; /* the ids of released files that the process has yet to be told of */
    guint64 sent_bytes, held_bytes;
    guint32 serial; /* rises with each change, so that an older report is known as one */
    guint32 reported_serial;
    gboolean is_offering;
    guint64 offer_limit_bytes; /* the least that was trimmed to since the offer began */
    gboolean awaits_touch, is_outdated;
};

static HeldFile *held_file(const Holding *holding, preload_file_id id)
{
    if (id >= holding->files->len)
        g_array_set_size(holding->files, id + 1);
    return &g_array_index(holding->files, HeldFile, id);
}

/* How many files may be held now. */
static guint find_room(const Holding *holding)
{
    if (holding->prefetcher->paused || holding->prefetcher->dry_run)
        return 0;
    return holding->world->io->holder_room(holding->world->self);
}

static gboolean tell_holder(const Holding *holding, HolderCommand command, const GArray *files)
{
    return holding_is_active(holding) &&
           holding->world->io->tell_holder(holding->world->self, command, holding->serial, files);
}

const char *holding_file_refusal(const Holding *holding, const File *file)
{
    const HeldFile *held = held_file(holding, file->id);

    return held->refused_inode == file->version.inode_hash ? held->refusal : NULL;
}

static gboolean may_hold(const Holding *holding, preload_file_id id, dev_t *device)
{
    const File *file = catalog_file(holding->prefetcher->pipeline->catalog, id);

    return file && !holding_file_refusal(holding, file) &&
           holding->world->probe->may_hold(holding->world->self, file->path, device);
}

/* ---- Letting go ---- */

static void forget_sending(Holding *holding, HeldFile *file)
{
    holding->sent_bytes -= file->bytes;
    file->bytes = file->hash = 0;
    file->is_withdrawn = holding->is_offering;
}

void holding_let_go(Holding *holding)
{
    if (!holding_is_active(holding))
        return;
    holding->state = HOLDER_ENDING;
    holding->world->io->end_holder(holding->world->self);
    for (guint id = 1; id < holding->files->len; id++)
        forget_sending(holding, held_file(holding, id));
    g_array_set_size(holding->releases, 0);
    holding->awaits_touch = FALSE;
    holding->is_outdated = TRUE;
}

static void release(Holding *holding, preload_file_id id)
{
    forget_sending(holding, held_file(holding, id));
    g_array_append_val(holding->releases, id);
}

/* Offers can fill the socket, and the releases then wait for their end. */
static void send_releases(Holding *holding, HolderCommand command)
{
    if (holding->releases->len == 0)
        return;
    holding->serial++;
    if (tell_holder(holding, command, holding->releases) || !holding_is_active(holding))
        g_array_set_size(holding->releases, 0);
    else if (!holding->is_offering)
        holding_let_go(holding);
    (void)tell_holder(holding, HOLDER_AUDIT, NULL);
}

void holding_trim(Holding *holding, guint64 bytes, gboolean evicts)
{
    holding->offer_limit_bytes = MIN(holding->offer_limit_bytes, bytes);
    if (holding->sent_bytes <= bytes)
        return;
    log_debug("releasing %" G_GUINT64_FORMAT " held bytes", holding->sent_bytes - bytes);

    g_autofree SortPair *ranking = g_new(SortPair, holding->files->len);
    guint count = 0;

    for (guint id = 1; id < holding->files->len; id++) {
        if (held_file(holding, id)->bytes > 0)
            ranking[count++] = (SortPair){sort_key_descending(held_file(holding, id)->value), id};
    }
    sort_pairs(ranking, count);
    while (count > 0 && holding->sent_bytes > bytes)
        release(holding, ranking[--count].value);
    holding->is_outdated = TRUE;
    send_releases(holding, evicts ? HOLDER_EVICT : HOLDER_RELEASE);
    if (bytes == 0)
        holding_let_go(holding);
}

/* Whatever is erased from the catalog must not stay open, and its id will be used again. Files go
 * by the thousand, so the next audit sends their releases together. */
void holding_forget_file(Holding *holding, preload_file_id id)
{
    if (id >= holding->files->len)
        return;
    HeldFile *file = held_file(holding, id);
    if (file->bytes > 0 || file->wanted_hash)
        release(holding, id);
    *file = (HeldFile){.is_withdrawn = file->is_withdrawn};
}

/* After a lazy unmount, a file's path leads to another mount or to none. */
void holding_release_misplaced_files(Holding *holding)
{
    for (guint id = 1; holding_is_active(holding) && id < holding->files->len; id++) {
        dev_t device = 0;
        if (held_file(holding, id)->bytes == 0 && held_file(holding, id)->wanted_hash == 0)
            continue;
        if (!may_hold(holding, id, &device) || device != held_file(holding, id)->device) {
            release(holding, id);
            holding->is_outdated = TRUE;
        }
    }
    send_releases(holding, HOLDER_RELEASE);
}

static gboolean is_settled(const Holding *holding)
{
    if (holding->state != HOLDER_ACTIVE)
        return holding->state == HOLDER_NONE;
    return !holding->is_offering && holding->reported_serial == holding->serial;
}

gboolean holding_settle(Holding *holding)
{
    send_releases(holding, HOLDER_RELEASE);
    while (!is_settled(holding)) {
        gboolean was_ending = holding->state == HOLDER_ENDING;
        if (holding->world->io->await_holder(holding->world->self))
            continue;
        if (was_ending)
            return FALSE;
        holding_let_go(holding);
    }
    return TRUE;
}

/* ---- The holder ---- */

void holding_note_report(Holding *holding, const HolderReply *report)
{
    if (!holding_is_active(holding))
        return;
    holding->awaits_touch = FALSE;
    holding->reported_serial = report->serial;
    if (report->serial != holding->serial)
        return;
    holding->held_bytes = report->held_bytes;
    /* What was refused is not lost: to offer it again would only have it refused again. */
    if (holding->is_offering || report->held_bytes + report->refused_bytes >=
                                    holding->sent_bytes - holding->sent_bytes / LOSS_DIVISOR)
        return;
    for (guint id = 1; id < holding->files->len; id++)
        held_file(holding, id)->hash = 0;
    holding->is_outdated = TRUE;
}

void holding_note_end(Holding *holding)
{
    holding->state = HOLDER_NONE;
    holding->held_bytes = 0;
}

void holding_touch(Holding *holding)
{
    if (!holding->awaits_touch)
        holding->awaits_touch = tell_holder(holding, HOLDER_TOUCH, NULL);
}

void holding_audit(Holding *holding)
{
    if (holding->releases->len > 0)
        send_releases(holding, HOLDER_RELEASE);
    else
        (void)tell_holder(holding, HOLDER_AUDIT, NULL);
}

/* ---- Following the plan ---- */

static gboolean is_holdable(void *holding, preload_file_id id)
{
    dev_t device;

    return may_hold(holding, id, &device);
}

static gboolean keeps_nothing(void *data, preload_file_id id)
{
    return FALSE;
}

Plan *holding_choose(Holding *holding, const Plan *plan)
{
    guint room = find_room(holding);
    guint64 bytes = room > 0 ? holding->prefetcher->budget->hold_bytes : 0;
    g_autoptr(Plan) holdable = plan_filter(plan, bytes > 0 ? is_holdable : keeps_nothing, holding);
    g_autoptr(Plan) few = plan_best_files(holdable, room);

    return plan_best_part(few, bytes);
}

static void note_wanted(Holding *holding, const Plan *plan)
{
    const Catalog *catalog = holding->prefetcher->pipeline->catalog;

    for (guint id = 1; id < holding->files->len; id++)
        held_file(holding, id)->wanted_hash = 0;
    for (guint i = 0; i < plan->items->len; i++) {
        const PlanItem *item = &g_array_index(plan->items, PlanItem, i);
        const FileVersion *version = &catalog_file(catalog, item->file)->version;
        HeldFile *file = held_file(holding, item->file);
        if (file->wanted_hash == 0) {
            (void)may_hold(holding, item->file, &file->device);
            file->wanted_hash = version->inode_hash + version->pages;
            file->value = 0;
        }
        file->wanted_hash =
            ((file->wanted_hash * 1000003 + item->first_page) * 1000003 + item->end_page) | 1;
        file->value = MAX(file->value, item->value);
    }
}

static gboolean needs_offer(void *data, preload_file_id id)
{
    const HeldFile *file = held_file(data, id);

    return file->hash != file->wanted_hash;
}

static void on_offered(void *data, const Job *job, gboolean is_last)
{
    Holding *holding = data;

    for (guint i = 0; i < job->files->len; i++) {
        const JobFile *seen = job_file(job, i);
        HeldFile *file = held_file(holding, seen->id);
        if (file->is_withdrawn || (seen->hold_refusal && file->bytes > 0)) {
            release(holding, seen->id);
        } else if (seen->hold_refusal) {
            file->refusal = seen->hold_refusal;
            file->refused_inode = ((File *)seen->source)->version.inode_hash;
        } else if (seen->offered_bytes > 0) {
            holding->sent_bytes += seen->offered_bytes - file->bytes;
            file->bytes = seen->offered_bytes;
            file->hash = seen->missing_bytes == 0 ? file->wanted_hash : 0;
        }
    }
    holding->is_offering = FALSE;
    for (guint id = 1; id < holding->files->len; id++)
        held_file(holding, id)->is_withdrawn = FALSE;
    send_releases(holding, HOLDER_RELEASE);
    holding_trim(holding, holding->offer_limit_bytes, FALSE);
    holding->serial++;
    holding_audit(holding);
}

void holding_update(Holding *holding, const Plan *plan)
{
    holding->is_outdated = holding->is_offering || holding->state == HOLDER_ENDING;
    if (holding->is_outdated)
        return;

    g_autoptr(Plan) chosen = holding_choose(holding, plan);
    if (chosen->bytes == 0) {
        holding_let_go(holding);
        holding->is_outdated = FALSE;
        return;
    }

    note_wanted(holding, chosen);
    for (guint id = 1; id < holding->files->len; id++) {
        if (held_file(holding, id)->bytes > 0 && held_file(holding, id)->wanted_hash == 0)
            release(holding, id);
    }
    send_releases(holding, HOLDER_RELEASE);

    g_autoptr(Plan) changes = plan_filter(chosen, needs_offer, holding);
    if (holding->state == HOLDER_ENDING || changes->items->len == 0)
        return;
    if (holding->state == HOLDER_NONE) {
        holding->state = HOLDER_ACTIVE;
        holding->on_start(holding->data);
    }
    holding->is_offering = TRUE;
    holding->offer_limit_bytes = G_MAXUINT64;

    Job *job = catalog_job_for_plan(holding->prefetcher->pipeline, changes,
                                    (JobMode){JOB_TASK, JOB_BACKGROUND}, 0);
    job->done = on_offered;
    job->data = holding;
    holding->world->io->offer(holding->world->self, job);
}

/* ---- Questions ---- */

gboolean holding_is_outdated(const Holding *holding)
{
    return holding->is_outdated && find_room(holding) > 0;
}

gboolean holding_is_active(const Holding *holding)
{
    return holding->state == HOLDER_ACTIVE;
}

gboolean holding_is_offering(const Holding *holding)
{
    return holding->is_offering;
}

guint64 holding_bytes(const Holding *holding)
{
    return holding->held_bytes;
}

guint64 holding_kept_bytes(const Holding *holding)
{
    return MIN(holding->held_bytes, holding->sent_bytes);
}

guint64 holding_bytes_beyond(const Holding *holding, const Footprint *footprint)
{
    guint64 total = 0;

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        guint64 bytes = entry_bytes(footprint, entry, 0);
        if (entry->file < holding->files->len)
            bytes -= MIN(bytes, held_file(holding, entry->file)->bytes);
        total += bytes;
    }
    return total;
}

/* ---- Life ---- */

Holding *holding_new(Prefetcher *prefetcher, void (*on_start)(void *data), void *data)
{
    Holding *holding = g_new(Holding, 1);

    *holding = (Holding){
        .prefetcher = prefetcher,
        .world = &prefetcher->world,
        .on_start = on_start,
        .data = data,
        .files = g_array_new(FALSE, TRUE, sizeof(HeldFile)),
        .releases = g_array_new(FALSE, FALSE, sizeof(preload_file_id)),
    };
    return holding;
}

void holding_free(Holding *holding)
{
    g_array_unref(holding->releases);
    g_array_unref(holding->files);
    g_free(holding);
}
