/* Predicts files from the files opened just before: Kroeger and Long, "Design and Implementation of
 * a Predictive File Prefetching Algorithm", USENIX 2001. */
#include "state.h"

#define PCM_ORDER 2
/* Section 2.3 puts EPCM's order at 75% to 85% of the partition size. */
#define EPCM_ORDER_SHARE 0.75
/* First uses seldom repeat, so a short context tells them apart, and jumps give the reach. */
#define FIRST_USE_ORDER 4

typedef struct {
    const struct preload_host *host;
    Model model;
    GArray *guesses;
} Epcm;

static Rules read_rules(const struct preload_host *host)
{
    const char *mode = host->option_text(host, "mode");
    Rules rules = {
        .mode = g_strcmp0(mode, "successor") == 0 ? MODE_SUCCESSOR
                : g_strcmp0(mode, "pcm") == 0     ? MODE_PCM
                                                  : MODE_EPCM,
        .partition_nodes = (guint)host->option_number(host, "partition"),
        .order = (guint)host->option_number(host, "order"),
        .threshold = host->option_number(host, "threshold"),
        .lookahead_files = (guint)host->option_number(host, "lookahead"),
    };
    rules.jump = rules.mode == MODE_EPCM && host->option_number(host, "jump") != 0;
    if (rules.mode == MODE_SUCCESSOR)
        rules.order = 1;
    else if (rules.order == 0)
        rules.order =
            rules.mode == MODE_PCM ? PCM_ORDER : (guint)(EPCM_ORDER_SHARE * rules.partition_nodes);
    return rules;
}

static int create(const struct preload_host *host, void **self)
{
    Epcm *epcm = g_new0(Epcm, 1);
    epcm->host = host;
    epcm->guesses = g_array_new(FALSE, FALSE, sizeof(Guess));

    Model *model = &epcm->model;
    Rules rules = read_rules(host);
    model->rules[TRIE_ALL] = rules;
    rules.threshold_each_step = true;
    rules.order = rules.jump ? MIN(rules.order, FIRST_USE_ORDER) : rules.order;
    model->rules[TRIE_FIRST] = rules;
    model->follows_first_uses =
        rules.mode == MODE_EPCM && host->option_number(host, "firstuse") != 0;
    model->max_file_bytes = (guint64)host->option_number(host, "filebytes");
    files_init(&model->files, (gsize)host->option_number(host, "memory"));
    streams_init(model);
    *self = epcm;
    return PRELOAD_OK;
}

static void destroy(void *self)
{
    Epcm *epcm = self;
    streams_clear(&epcm->model);
    files_clear(&epcm->model.files);
    g_array_unref(epcm->guesses);
    g_free(epcm);
}

static void reply_to_use(Epcm *epcm, const struct preload_event *event)
{
    g_array_set_size(epcm->guesses, 0);
    streams_use(&epcm->model, event, epcm->guesses);
    for (guint i = 0; i < epcm->guesses->len; i++) {
        const Guess *guess = &g_array_index(epcm->guesses, Guess, i);
        epcm->host->forecast_range(epcm->host, guess->file->id, guess->file->offset,
                                   guess->file->length, guess->probability);
    }
}

static int observe(void *self, const struct preload_event *event)
{
    Epcm *epcm = self;
    Files *files = &epcm->model.files;
    if (event->type == PRELOAD_EVENT_USE && event->file)
        reply_to_use(epcm, event);
    else if (event->type == PRELOAD_EVENT_FORGET_APP && event->app)
        files_forget_app(files, event->app);
    else if (event->type == PRELOAD_EVENT_FORGET_FILE && files_find(files, event->file))
        files_forget(files, files_find(files, event->file));
    return PRELOAD_OK;
}

static int explain(void *self, preload_app_id app, double horizon_s)
{
    const Epcm *epcm = self;
    guint own_files = 0;
    for (const GList *link = epcm->model.files.by_age.head; link; link = link->next)
        own_files += ((const File *)link->data)->app == app;
    epcm->host->give_reason(epcm->host, 0,
                            "predicts files from the opens before them, not launches");
    epcm->host->give_reason(epcm->host, 0, "knows %u files that only this app has opened",
                            own_files);
    return PRELOAD_OK;
}

static int save(void *self)
{
    const Epcm *epcm = self;
    state_save(&epcm->model, epcm->host);
    return PRELOAD_OK;
}

static int load(void *self, const char *tag, const struct preload_value *values, size_t count)
{
    Epcm *epcm = self;
    return state_load(&epcm->model, epcm->host, tag, values, count);
}

static size_t memory_bytes(void *self)
{
    const Epcm *epcm = self;
    return sizeof(*epcm) + epcm->model.files.bytes + streams_bytes(&epcm->model);
}

static const struct preload_option options[] = {
    {"mode", PRELOAD_OPTION_CHOICE, "epcm", .choices = "epcm|pcm|successor",
     .help = "Predict a sequence of files, the next file from its context, or the last successor."},
    {"partition", PRELOAD_OPTION_INT, "64", 2, MAX_PARTITION_NODES,
     .help = "The most nodes in one file's partition of the trie."},
    {"order", PRELOAD_OPTION_INT, "0", 0, MAX_PARTITION_NODES - 1,
     .help = "The longest context, in files; 0 is 2 for pcm, and 75% of the partition for epcm."},
    {"threshold", PRELOAD_OPTION_REAL, "0.3", 0, 1,
     .help = "The least likelihood at which a file is fetched."},
    {"jump", PRELOAD_OPTION_BOOL, "true",
     .help = "In epcm mode, carry a prediction on from the end of one partition into the next."},
    {"firstuse", PRELOAD_OPTION_BOOL, "true",
     .help = "In epcm mode, also model the order of each job's first opens, to see past repeats."},
    {"lookahead", PRELOAD_OPTION_INT, "256", 1, 1024,
     .help = "The most files that are fetched ahead of one job."},
    {"filebytes", PRELOAD_OPTION_SIZE, "64M", 4096, 0x1p40,
     .help = "The most bytes that are fetched of one file."},
    {"memory", PRELOAD_OPTION_SIZE, "16M", 65536, 0x1p31,
     .help = "The most bytes that the model takes; the least recently used files make room."},
    {0},
};

static const struct preload_predictor predictor = {
    .struct_size = sizeof(predictor),
    .flags = PRELOAD_PREDICTOR_USES,
    .observe = observe,
    .save = save,
    .load = load,
    .explain = explain,
    .memory_bytes = memory_bytes,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof(plugin),
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "epcm",
    .kind = PRELOAD_PREDICTOR,
    .options = options,
    .option_size = sizeof(options[0]),
    .vtable = &predictor,
    .create = create,
    .destroy = destroy,
    .summary = "Predicts the files that a running job will open next, with context models",
};

PRELOAD_PLUGIN(plugin)
