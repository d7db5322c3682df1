#include "policy/holding.h"

#include "hold/holdable.h"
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
    Filesystems *filesystems;
    Holdable *holdable;
    Instance *holder;
    void (*on_start)(void *data);
    void *data;

    Channel *channel; /* NULL while there is no holding process */
    gboolean is_ending;
    GArray *files;    /* HeldFile, by id */
    GArray *releases; /* the ids of released files that the process has yet to be told of */
    guint64 sent_bytes, held_bytes;
    guint32 serial; /* rises with each change, so that an older report is known as one */
    guint32 reported_serial;
    gboolean is_offering;
    guint64 offer_limit_bytes; /* the least that was trimmed to since the offer began */
    gboolean awaits_touch, is_outdated, is_suspended;
};

static HeldFile *held_file(const Holding *holding, preload_file_id id)
{
    if (id >= holding->files->len)
        g_array_set_size(holding->files, id + 1);
    return &g_array_index(holding->files, HeldFile, id);
}

static gboolean is_enabled(const Holding *holding)
{
    return holding->holder && instance_is_on(holding->holder) && !holding->is_suspended &&
           !holding->prefetcher->paused && !holding->prefetcher->dry_run;
}

/* ---- Letting go ---- */

static void forget_sending(Holding *holding, HeldFile *file)
{
    holding->sent_bytes -= file->bytes;
    file->bytes = file->hash = 0;
    file->is_withdrawn = holding->is_offering;
}

void holding_let_go(Holding *holding, gboolean for_others)
{
    if (!holding_is_active(holding))
        return;
    if (for_others)
        (void)channel_ask(holding->channel, HOLDER_YIELD, 0);
    channel_end(holding->channel);
    holding->is_ending = TRUE;
    for (guint id = 1; id < holding->files->len; id++)
        forget_sending(holding, held_file(holding, id));
    g_array_set_size(holding->releases, 0);
    holding->awaits_touch = FALSE;
    holding->is_outdated = TRUE;
}

void holding_suspend(Holding *holding, gboolean suspended)
{
    holding->is_outdated |= holding->is_suspended && !suspended;
    holding->is_suspended = suspended;
    if (suspended)
        holding_let_go(holding, TRUE);
}

static void ask_for_report(Holding *holding)
{
    if (holding_is_active(holding))
        (void)channel_ask(holding->channel, HOLDER_AUDIT, holding->serial);
}

static void release(Holding *holding, preload_file_id id)
{
    forget_sending(holding, held_file(holding, id));
    g_array_append_val(holding->releases, id);
}

/* Offers can fill the socket, and the releases then wait for their end. */
static void send_releases(Holding *holding)
{
    if (holding->releases->len == 0)
        return;
    holding->serial++;
    if (!holding_is_active(holding) || channel_release(holding->channel, holding->releases))
        g_array_set_size(holding->releases, 0);
    else if (!holding->is_offering)
        holding_let_go(holding, FALSE);
    ask_for_report(holding);
}

void holding_trim(Holding *holding, guint64 bytes)
{
    holding->offer_limit_bytes = MIN(holding->offer_limit_bytes, bytes);
    if (holding->sent_bytes <= bytes)
        return;
    log_debug("releasing %" G_GUINT64_FORMAT " held bytes", holding->sent_bytes - bytes);
    if (bytes == 0) {
        holding_let_go(holding, TRUE);
        return;
    }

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
    send_releases(holding);
}

const char *holding_refusal(const Holding *holding, const File *file, const Mount *mount)
{
    const HeldFile *held = held_file(holding, file->id);

    if (held->refusal && held->refused_inode == file->version.inode_hash)
        return held->refusal;
    return holdable_refusal(holding->holdable, holding->prefetcher->pipeline->config, mount);
}

/* The mount of a file that may be held, or NULL. */
static const Mount *find_holdable_mount(const Holding *holding, preload_file_id id)
{
    const Pipeline *pipeline = holding->prefetcher->pipeline;
    const File *file = catalog_file(pipeline->catalog, id);
    const Mount *mount =
        file ? filesystems_accept(holding->filesystems, pipeline->config, file->path) : NULL;

    return mount && !holding_refusal(holding, file, mount) ? mount : NULL;
}

/* After a lazy unmount, a file's path leads to another mount or to none. */
static void release_misplaced_files(void *data)
{
    Holding *holding = data;

    holdable_note_change(holding->holdable);
    for (guint id = 1; holding_is_active(holding) && id < holding->files->len; id++) {
        const HeldFile *file = held_file(holding, id);
        if (file->bytes == 0 && file->wanted_hash == 0)
            continue;
        const Mount *mount = find_holdable_mount(holding, id);
        if (!mount || mount->device != held_file(holding, id)->device) {
            release(holding, id);
            holding->is_outdated = TRUE;
        }
    }
    send_releases(holding);
}

static gboolean is_settled(const Holding *holding)
{
    return !holding->channel || (!holding->is_ending && !holding->is_offering &&
                                 holding->reported_serial == holding->serial);
}

gboolean holding_settle(Holding *holding)
{
    send_releases(holding);
    if (holding->is_offering)
        executors_wait(holding->prefetcher->executors);
    while (!is_settled(holding)) {
        gboolean was_ending = holding->is_ending;
        if (channel_await(holding->channel))
            continue;
        if (was_ending)
            return FALSE;
        holding_let_go(holding, FALSE);
    }
    return TRUE;
}

/* ---- The holding process ---- */

static void on_report(void *data, const HolderReply *report)
{
    Holding *holding = data;

    if (holding->is_ending)
        return;
    (void)instance_check(holding->holder, "hold", PRELOAD_OK);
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

static void on_end(void *data)
{
    Holding *holding = data;

    g_clear_pointer(&holding->channel, channel_free);
    holding->is_ending = FALSE;
    holding->held_bytes = 0;
}

static void on_failure(void *data, const char *cause)
{
    Holding *holding = data;

    if (holding->is_ending)
        return;
    instance_set_cause(g_strdup(cause));
    (void)instance_check(holding->holder, "hold", PRELOAD_FAILED);
    holding_let_go(holding, FALSE);
}

static gboolean start_process(Holding *holding)
{
    g_autoptr(GError) error = NULL;

    holding->channel = channel_open(
        holding->holder, &(ChannelListener){on_report, on_failure, on_end, holding}, &error);
    if (holding->channel)
        holding->on_start(holding->data);
    else
        on_failure(holding, error->message);
    return holding->channel != NULL;
}

void holding_touch(Holding *holding)
{
    if (holding_is_active(holding) && !holding->awaits_touch)
        holding->awaits_touch = channel_ask(holding->channel, HOLDER_TOUCH, holding->serial);
}

void holding_audit(Holding *holding)
{
    if (holding->releases->len > 0)
        send_releases(holding);
    else
        ask_for_report(holding);
}

/* ---- Following the plan ---- */

static gboolean is_holdable(void *holding, preload_file_id id)
{
    return find_holdable_mount(holding, id) != NULL;
}

static gboolean keeps_nothing(void *data, preload_file_id id)
{
    return FALSE;
}

Plan *holding_choose(Holding *holding, const Plan *plan)
{
    guint64 bytes = is_enabled(holding) ? holding->prefetcher->budget.hold_bytes : 0;
    g_autoptr(Plan) holdable = plan_filter(plan, bytes > 0 ? is_holdable : keeps_nothing, holding);
    g_autoptr(Plan) few = plan_best_files(holdable, channel_most_files());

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
            file->device = find_holdable_mount(holding, item->file)->device;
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

static void on_offered(void *data, const Job *job)
{
    Holding *holding = data;

    for (guint i = 0; i < job->files->len; i++) {
        const JobFile *seen = job_file(job, i);
        HeldFile *file = held_file(holding, seen->known->id);
        if (file->is_withdrawn || (seen->hold_refusal && file->bytes > 0)) {
            release(holding, seen->known->id);
        } else if (seen->hold_refusal) {
            file->refusal = seen->hold_refusal;
            file->refused_inode = seen->known->version.inode_hash;
        } else if (seen->offered_bytes > 0) {
            holding->sent_bytes += seen->offered_bytes - file->bytes;
            file->bytes = seen->offered_bytes;
            file->hash = seen->missing_bytes == 0 ? file->wanted_hash : 0;
        }
    }
}

static void after_offers(void *data, const Outcome *outcome)
{
    Holding *holding = data;

    holding->is_offering = FALSE;
    for (guint id = 1; id < holding->files->len; id++)
        held_file(holding, id)->is_withdrawn = FALSE;
    send_releases(holding);
    holding_trim(holding, holding->offer_limit_bytes);
    holding->serial++;
    holding_audit(holding);
}

void holding_update(Holding *holding, const Plan *plan)
{
    holding->is_outdated = holding->is_offering || holding->is_ending;
    if (holding->is_outdated)
        return;

    g_autoptr(Plan) chosen = holding_choose(holding, plan);
    if (chosen->bytes == 0) {
        holding_let_go(holding, FALSE);
        holding->is_outdated = FALSE;
        return;
    }
    if (!holding->channel && !start_process(holding))
        return;

    note_wanted(holding, chosen);
    for (guint id = 1; id < holding->files->len; id++) {
        if (held_file(holding, id)->bytes > 0 && held_file(holding, id)->wanted_hash == 0)
            release(holding, id);
    }
    send_releases(holding);

    g_autoptr(Plan) changes = plan_filter(chosen, needs_offer, holding);
    if (!holding_is_active(holding) || changes->items->len == 0)
        return;
    holding->is_offering = TRUE;
    holding->offer_limit_bytes = G_MAXUINT64;
    prefetcher_submit(holding->prefetcher, changes,
                      &(FetchOptions){.flags = JOB_HOLD | JOB_BACKGROUND,
                                      .done = after_offers,
                                      .data = holding,
                                      .channel = holding->channel,
                                      .offered = on_offered});
}

/* ---- Questions ---- */

gboolean holding_is_outdated(const Holding *holding)
{
    return holding->is_outdated && is_enabled(holding);
}

gboolean holding_is_active(const Holding *holding)
{
    return holding->channel && !holding->is_ending;
}

guint64 holding_bytes(const Holding *holding)
{
    return holding->held_bytes;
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

Instance *holding_holder(const Holding *holding)
{
    return holding->holder;
}

/* ---- Life ---- */

/* Whatever is erased from the catalog must not stay open, and its id will be used again. Files go
 * by the thousand, so the next audit sends their releases together. */
static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Holding *holding = data;

    if (event->type != PRELOAD_EVENT_FORGET_FILE || event->file >= holding->files->len)
        return;
    HeldFile *file = held_file(holding, event->file);
    if (file->bytes > 0 || file->wanted_hash)
        release(holding, event->file);
    *file = (HeldFile){.is_withdrawn = file->is_withdrawn};
}

Holding *holding_new(Prefetcher *prefetcher, Filesystems *filesystems, void (*on_start)(void *data),
                     void *data)
{
    Holding *holding = g_new(Holding, 1);

    *holding = (Holding){
        .prefetcher = prefetcher,
        .filesystems = filesystems,
        .holdable = holdable_new(filesystems),
        .on_start = on_start,
        .data = data,
        .files = g_array_new(FALSE, TRUE, sizeof(HeldFile)),
        .releases = g_array_new(FALSE, FALSE, sizeof(preload_file_id)),
    };
    filesystems_watch(filesystems, release_misplaced_files, holding);
    pipeline_add_observer(prefetcher->pipeline, (Observer){.event = on_event, .data = holding});
    return holding;
}

void holding_configure(Holding *holding, Instance *holder)
{
    if (holder != holding->holder) {
        holding_let_go(holding, FALSE);
        g_clear_pointer(&holding->holder, instance_unref);
        holding->holder = holder ? instance_ref(holder) : NULL;
    }
    release_misplaced_files(holding);
    if (holder)
        holdable_announce(holding->holdable, holding->prefetcher->pipeline->config);
}

void holding_free(Holding *holding)
{
    g_clear_pointer(&holding->channel, channel_free);
    g_clear_pointer(&holding->holder, instance_unref);
    filesystems_watch(holding->filesystems, NULL, NULL);
    holdable_free(holding->holdable);
    g_array_unref(holding->releases);
    g_array_unref(holding->files);
    g_free(holding);
}
