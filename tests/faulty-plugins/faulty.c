/* A plugin with the one fault that its build selects, for test_plugin_faults.py. */
#include <preload-plugin.h>
#include <string.h>

#define IS(fault) (strcmp(NAME, fault) == 0)

#ifdef FAULT_unresolved
int function_that_nobody_defines(void);
#endif

static int create(const struct preload_host *host, void **self)
{
    *self = (void *)host;
#ifdef FAULT_unresolved
    return function_that_nobody_defines();
#endif
    return IS("stillborn") ? host->fail(host, PRELOAD_FAILED, "no licence") : PRELOAD_OK;
}

static int predict(void *self, double horizon_s)
{
    const struct preload_host *host = self;

    for (int i = 0; IS("noisy") && i < 200; i++) {
        host->log(host, PRELOAD_LOG_WARNING, "the same complaint");
        host->log(host, PRELOAD_LOG_WARNING, "complaint %d at %f", i, host->now_s(host));
    }
    host->forecast_app(host, 1, 0.25);
    return IS("failing") ? host->fail(host, PRELOAD_FAILED, "out of ideas") : PRELOAD_OK;
}

static int save(void *self)
{
    static char text[2 << 20];
    const struct preload_host *host = self;
    const struct preload_value value = {.type = PRELOAD_VALUE_TEXT, .text = text};

    memset(text, 'x', sizeof text - 1);
    host->write_record(host, "huge", &value, 1);
    host->write_record(host, "bad tag", NULL, 0);
    host->write_record(host, "sound", NULL, 0);
    return PRELOAD_OK;
}

#ifdef FAULT_entryless
#define preload_plugin_entry some_other_entry
const struct preload_plugin *some_other_entry(void);
#endif

/* "shorter" stands for a build against older structs, so what lies past their sizes is a trap. */
const struct preload_plugin *preload_plugin_entry(void)
{
    static struct preload_predictor predictor = {sizeof predictor, .predict = predict,
                                                 .save = save};
    static struct preload_plugin plugin = {
        sizeof plugin,     PRELOAD_ABI_VERSION,  NAME,
        PRELOAD_PREDICTOR, .vtable = &predictor, .create = create};

    if (IS("newer"))
        plugin.abi_version = PRELOAD_ABI_VERSION + 1;
    if (IS("misnamed"))
        plugin.name = "other";
    if (IS("shorter")) {
        predictor.struct_size = offsetof(struct preload_predictor, save);
        plugin.struct_size = offsetof(struct preload_plugin, destroy);
        memset(&predictor.save, 0xff, sizeof predictor - predictor.struct_size);
        memset(&plugin.destroy, 0xff, sizeof plugin - plugin.struct_size);
    }
    return &plugin;
}
