#include "policy/holding.h"

#include "hold/holdable.h"
#include "util/log.h"
#include "util/sort.h"

/* Unmapping takes about 50 ms for each GiB. */
#define LET_GO_WAIT_MS 1000
/* The kernel takes a few pages now and then. Past this share, every file is offered again. */
#define LOSS_DIVISOR 100

/* What the holding process was sent of one file. */
typedef struct {
    guint64 bytes;
    guint32 hash;        /* of the version and ranges that it has whole; 0 if it lacks any */
    guint32 wanted_hash; /* the same for the plan; 0 if the file is not in it */
    float value;
} HeldFile;

struct Holding {
    Prefetcher *prefetcher;
    Filesystems *filesystems;
    Holdable *holdable;
    Instance *holder;
    void (*on_start)(void *data);
    void *data;

    Channel *channel; /* NULL while nothing is held */
    GArray *files;    /* HeldFile, by id */
    guint64 sent_bytes, held_bytes;
    guint32 serial; /* rises with each change, so that an older report is known as one */
    gboolean is_offering, is_offer_void; /* the second means that its process has been ended */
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

void holding_let_go(Holding *holding, LetGo how)
{
    if (!holding->channel)
        return;
    if (how == LET_GO_FOR_OTHERS)
        (void)channel_ask(holding->channel, HOLDER_YIELD, 0);
    channel_close(g_steal_pointer(&holding->channel), how == LET_GO_AND_WAIT ? LET_GO_WAIT_MS : 0);
    g_array_set_size(holding->files, 0);
    holding->sent_bytes = holding->held_bytes = 0;
    holding->is_offer_void = holding->is_offering;
    holding->awaits_touch = FALSE;
    holding->is_outdated = TRUE;
}

void holding_suspend(Holding *holding, gboolean suspended)
{
    holding->is_outdated |= holding->is_suspended && !suspended;
    holding->is_suspended = suspended;
    if (suspended)
        holding_let_go(holding, LET_GO_FOR_OTHERS);
}

static void mark_released(Holding *holding, GArray *released, preload_file_id id)
{
    HeldFile *file = held_file(holding, id);

    holding->sent_bytes -= file->bytes;
    file->bytes = file->hash = 0;
    g_array_append_val(released, id);
}

static void send_releases(Holding *holding, const GArray *released)
{
    if (released->len == 0)
        return;
    holding->serial++;
    holding->held_bytes = MIN(holding->held_bytes, holding->sent_bytes);
    if (!channel_release(holding->channel, released))
        holding_let_go(holding, LET_GO);
}

void holding_trim(Holding *holding, guint64 bytes)
{
    if (holding->sent_bytes <= bytes)
        return;
    log_debug("releasing %" G_GUINT64_FORMAT " held bytes", holding->sent_bytes - bytes);
    /* A release could overtake the offer of its file. */
    if (holding->is_offering || bytes == 0) {
        holding_let_go(holding, LET_GO_FOR_OTHERS);
        return;
    }

    g_autoptr(GArray) released = g_array_new(FALSE, FALSE, sizeof(preload_file_id));
    g_autofree SortPair *ranking = g_new(SortPair, holding->files->len);
    guint count = 0;

    for (guint id = 1; id < holding->files->len; id++) {
        if (held_file(holding, id)->bytes > 0)
            ranking[count++] = (SortPair){sort_key_descending(held_file(holding, id)->value), id};
    }
    sort_pairs(ranking, count);
    while (count > 0 && holding->sent_bytes > bytes)
        mark_released(holding, released, ranking[--count].value);
    holding->is_outdated = TRUE;
    send_releases(holding, released);
}

static void on_mounts_changed(void *data)
{
    Holding *holding = data;

    if (holdable_note_change(holding->holdable))
        holding_let_go(holding, LET_GO);
}

/* ---- The holding process ---- */

static void on_report(void *data, const HolderReply *report)
{
    Holding *holding = data;

    (void)instance_check(holding->holder, "hold", PRELOAD_OK);
    holding->awaits_touch = FALSE;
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

static void on_failure(void *data, const char *cause)
{
    Holding *holding = data;

    instance_set_cause(g_strdup(cause));
    (void)instance_check(holding->holder, "hold", PRELOAD_FAILED);
    holding_let_go(holding, LET_GO);
}

static gboolean start_process(Holding *holding)
{
    g_autoptr(GError) error = NULL;

    holding->channel =
        channel_open(holding->holder, &(ChannelListener){on_report, on_failure, holding}, &error);
    if (holding->channel)
        holding->on_start(holding->data);
    else
        on_failure(holding, error->message);
    return holding->channel != NULL;
}

void holding_touch(Holding *holding)
{
    if (holding->channel && !holding->awaits_touch)
        holding->awaits_touch = channel_ask(holding->channel, HOLDER_TOUCH, holding->serial);
}

void holding_audit(Holding *holding)
{
    if (holding->channel)
        (void)channel_ask(holding->channel, HOLDER_AUDIT, holding->serial);
}

/* ---- Following the plan ---- */

static gboolean is_holdable(void *data, preload_file_id id)
{
    const Holding *holding = data;
    const Pipeline *pipeline = holding->prefetcher->pipeline;
    const File *file = catalog_file(pipeline->catalog, id);

    return file && holdable_accepts(holding->holdable, pipeline->config, file->path);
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

    for (guint i = 0; !holding->is_offer_void && i < job->files->len; i++) {
        const JobFile *seen = job_file(job, i);
        HeldFile *file = held_file(holding, seen->known->id);
        if (seen->offered_bytes == 0)
            continue;
        holding->sent_bytes += seen->offered_bytes - file->bytes;
        file->bytes = seen->offered_bytes;
        file->hash = seen->missing_bytes == 0 ? file->wanted_hash : 0;
    }
}

static void after_offers(void *data, const Outcome *outcome)
{
    Holding *holding = data;

    if (outcome->disk_problem)
        log_notice("%s", outcome->disk_problem);
    holding->is_offering = holding->is_offer_void = FALSE;
    holding->serial++;
    holding_audit(holding);
}

void holding_update(Holding *holding, const Plan *plan)
{
    holding->is_outdated = holding->is_offering;
    if (holding->is_offering)
        return;

    g_autoptr(Plan) chosen = holding_choose(holding, plan);
    if (chosen->bytes == 0) {
        holding_let_go(holding, LET_GO);
        holding->is_outdated = FALSE;
        return;
    }
    if (!holding->channel && !start_process(holding))
        return;

    g_autoptr(GArray) released = g_array_new(FALSE, FALSE, sizeof(preload_file_id));
    note_wanted(holding, chosen);
    for (guint id = 1; id < holding->files->len; id++) {
        if (held_file(holding, id)->bytes > 0 && held_file(holding, id)->wanted_hash == 0)
            mark_released(holding, released, id);
    }
    send_releases(holding, released);

    g_autoptr(Plan) changes = plan_filter(chosen, needs_offer, holding);
    if (!holding->channel || changes->items->len == 0)
        return;
    holding->is_offering = TRUE;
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
    return holding->channel != NULL;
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

/* Whatever is erased from the catalog must not stay open, and its id will be used again. */
static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Holding *holding = data;

    if (event->type == PRELOAD_EVENT_FORGET_FILE && event->file < holding->files->len &&
        (held_file(holding, event->file)->bytes > 0 ||
         held_file(holding, event->file)->wanted_hash))
        holding_let_go(holding, LET_GO);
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
    };
    filesystems_watch(filesystems, on_mounts_changed, holding);
    pipeline_add_observer(prefetcher->pipeline, (Observer){.event = on_event, .data = holding});
    return holding;
}

void holding_set_holder(Holding *holding, Instance *holder)
{
    if (holder == holding->holder)
        return;
    holding_let_go(holding, LET_GO);
    g_clear_pointer(&holding->holder, instance_unref);
    holding->holder = holder ? instance_ref(holder) : NULL;
}

void holding_free(Holding *holding)
{
    holding_set_holder(holding, NULL);
    filesystems_watch(holding->filesystems, NULL, NULL);
    holdable_free(holding->holdable);
    g_array_unref(holding->files);
    g_free(holding);
}
