/* The services that a plugin calls, and the making of an instance that offers them. */
#include <math.h>

#include "host/instance.h"
#include "util/error.h"
#include "util/log.h"
#include "util/loop.h"
#include "util/text.h"

/* More than this in one answer is a runaway predictor. */
#define MAX_RANGE_FORECASTS (1 << 20)

static Instance *owner(const struct preload_host *host)
{
    return (Instance *)host;
}

G_GNUC_PRINTF(3, 4)
static void write_log(const struct preload_host *host, int level, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    log_labelled(level, owner(host)->label, format, args);
    va_end(args);
}

G_GNUC_PRINTF(3, 4)
static int record_cause(const struct preload_host *host, int status, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    instance_set_cause(g_strdup_vprintf(format, args));
    va_end(args);
    return status;
}

static double now_s(const struct preload_host *host)
{
    const Clock *clock = owner(host)->context.clock;

    return clock ? clock->model_s : 0;
}

static const char *option_text(const struct preload_host *host, const char *name)
{
    Instance *instance = owner(host);

    if (!g_hash_table_contains(instance->asked, name))
        g_hash_table_insert(instance->asked, g_strdup(name),
                            config_lookup(instance->config, instance->wanted, name));
    return g_hash_table_lookup(instance->asked, name);
}

static double option_number(const struct preload_host *host, const char *name)
{
    const char *text = option_text(host, name);

    if (!text)
        return 0;
    return g_str_equal(text, "true") ? 1 : g_ascii_strtod(text, NULL);
}

static const char *app_name(const struct preload_host *host, preload_app_id id)
{
    const Catalog *catalog = owner(host)->context.catalog;
    const App *app = catalog ? catalog_app(catalog, id) : NULL;

    return app ? app->name : NULL;
}

static const char *file_path(const struct preload_host *host, preload_file_id id)
{
    const Catalog *catalog = owner(host)->context.catalog;
    const File *file = catalog ? catalog_file(catalog, id) : NULL;

    return file ? file->path : NULL;
}

/* ---- For scanners ---- */

static void take_report(const struct preload_host *host, const struct preload_report *given)
{
    const ScanSink *sink = owner(host)->context.scan;
    struct preload_report report = {0};

    memcpy(&report, given, MIN(sizeof report, given->struct_size));
    if (sink)
        sink->report(sink->data, owner(host), &report);
}

static bool is_traced(const struct preload_host *host, int32_t pid)
{
    const ScanSink *sink = owner(host)->context.scan;

    return sink && sink->is_traced(sink->data, pid);
}

static bool wants_opens(const struct preload_host *host, int32_t pid)
{
    const ScanSink *sink = owner(host)->context.scan;

    return sink && sink->wants_opens(sink->data, pid);
}

static bool accepts_app(const struct preload_host *host, const char *path)
{
    const ScanSink *sink = owner(host)->context.scan;

    return sink && sink->accepts_app(sink->data, path);
}

static bool accepts_file(const struct preload_host *host, const char *path)
{
    const ScanSink *sink = owner(host)->context.scan;

    return sink && sink->accepts_file(sink->data, path);
}

typedef struct {
    Instance *instance;
    int (*ready)(void *self, int fd);
    guint source;
} FdWatch;

static void free_watch(gpointer watch)
{
    g_source_remove(((FdWatch *)watch)->source);
    g_free(watch);
}

static void unwatch_fd(const struct preload_host *host, int fd)
{
    g_hash_table_remove(owner(host)->watches, GINT_TO_POINTER(fd));
}

static gboolean on_ready(int fd, GIOCondition condition, gpointer data)
{
    const FdWatch *watch = data;
    Instance *instance = watch->instance;
    const ScanSink *sink = instance->context.scan;

    if (!instance_is_on(instance) || (condition & G_IO_NVAL)) {
        unwatch_fd(&instance->host, fd);
        return G_SOURCE_REMOVE;
    }
    sink->before_ready(sink->data, instance);
    instance_check(instance, "ready", watch->ready(instance->self, fd));
    sink->after_ready(sink->data);
    return G_SOURCE_CONTINUE;
}

static void watch_fd(const struct preload_host *host, int fd, int (*ready)(void *self, int fd))
{
    if (!owner(host)->context.scan)
        return;

    FdWatch *watch = g_new(FdWatch, 1);
    *watch = (FdWatch){owner(host), ready};
    watch->source = loop_watch_fd(fd, on_ready, watch);
    g_hash_table_insert(owner(host)->watches, GINT_TO_POINTER(fd), watch);
}

void instance_serve(Instance *instance)
{
    g_autoptr(GList) fds = g_hash_table_get_keys(instance->watches);

    for (const GList *link = fds; link; link = link->next) {
        FdWatch *watch = g_hash_table_lookup(instance->watches, link->data);
        GPollFD polled = {GPOINTER_TO_INT(link->data), G_IO_IN};
        if (watch && g_poll(&polled, 1, 0) > 0)
            on_ready(polled.fd, polled.revents, watch);
    }
}

/* ---- For predictors ---- */

static void take_app(const struct preload_host *host, preload_app_id app, double probability)
{
    if (owner(host)->forecast && app_name(host, app))
        forecast_raise_app(owner(host)->forecast, app, probability);
}

static void take_range(const struct preload_host *host, preload_file_id file, uint64_t offset,
                       uint64_t length, double probability)
{
    Forecast *forecast = owner(host)->forecast;
    RangeForecast range = {file, offset, length, MIN(probability, 1)};

    if (forecast && probability > 0 && file_path(host, file) &&
        forecast->ranges->len < MAX_RANGE_FORECASTS)
        g_array_append_val(forecast->ranges, range);
}

static gboolean value_is_sound(const struct preload_host *host, const struct preload_value *value)
{
    switch (value->type) {
    case PRELOAD_VALUE_NUMBER:
        return isfinite(value->number);
    case PRELOAD_VALUE_TEXT:
        return value->text != NULL;
    case PRELOAD_VALUE_APP:
        return app_name(host, value->id) != NULL;
    case PRELOAD_VALUE_FILE:
        return file_path(host, value->id) != NULL;
    default:
        return FALSE;
    }
}

static void write_record(const struct preload_host *host, const char *tag,
                         const struct preload_value *values, size_t count)
{
    Section *section = owner(host)->section;
    gboolean sound = tag && text_is_name(tag, ".") && count <= PRELOAD_RECORD_MAX_VALUES;
    gboolean has_text = FALSE;

    for (size_t i = 0; sound && i < count; i++) {
        sound = value_is_sound(host, &values[i]);
        has_text |= values[i].type == PRELOAD_VALUE_TEXT;
    }
    if (!sound)
        write_log(host, PRELOAD_LOG_WARNING, "a record with a bad tag, number or id was not saved");
    if (!sound || !section)
        return;
    /* No exec is answered until save() returns, and only a text can make a record too long. */
    if (!has_text) {
        section_draft(section, tag, values, count);
        return;
    }

    gsize start = section->lines->len;
    section_add(section, tag, values, count);
    if (section->lines->len - start - 1 > STATE_MAX_RECORD_BYTES) {
        g_string_truncate(section->lines, start);
        write_log(host, PRELOAD_LOG_WARNING, "a record over the limit of 1 MiB was not saved");
    }
}

G_GNUC_PRINTF(3, 4)
static void give_reason(const struct preload_host *host, preload_app_id other, const char *format,
                        ...)
{
    va_list args;

    if (!owner(host)->reasons)
        return;
    va_start(args, format);
    Reason reason = {other, g_strdup_vprintf(format, args)};
    va_end(args);
    g_array_append_val(owner(host)->reasons, reason);
}

static void host_init(struct preload_host *host)
{
    *host = (struct preload_host){
        .struct_size = sizeof *host,
        .log = write_log,
        .fail = record_cause,
        .now_s = now_s,
        .option_number = option_number,
        .option_text = option_text,
        .app_name = app_name,
        .file_path = file_path,
        .report = take_report,
        .is_traced = is_traced,
        .accepts_app = accepts_app,
        .accepts_file = accepts_file,
        .watch_fd = watch_fd,
        .unwatch_fd = unwatch_fd,
        .forecast_app = take_app,
        .forecast_range = take_range,
        .write_record = write_record,
        .give_reason = give_reason,
        .wants_opens = wants_opens,
    };
}

Instance *instance_new(const Config *config, const InstanceConfig *wanted,
                       const InstanceContext *context, GError **error)
{
    g_autoptr(Instance) instance = g_rc_box_new0(Instance);
    const struct preload_plugin *descriptor = &wanted->plugin->descriptor;

    host_init(&instance->host);
    instance->label = g_strdup(wanted->label);
    instance->plugin = wanted->plugin;
    instance->context = *context;
    instance->asked = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    instance->watches = g_hash_table_new_full(NULL, NULL, NULL, free_watch);
    instance_rebind(instance, config, wanted);

    int status = descriptor->create ? descriptor->create(&instance->host, &instance->self) : 0;
    if (status != PRELOAD_OK && status != PRELOAD_UNAVAILABLE && status != PRELOAD_BROKEN) {
        g_autofree char *cause = instance_take_cause();
        fail(error, "%s: %s", instance->label, cause);
        return NULL;
    }
    instance->created = instance_check(instance, "create", status);
    if (instance->created && descriptor->kind == PRELOAD_SCANNER &&
        wanted->plugin->scanner.abilities)
        instance->abilities = wanted->plugin->scanner.abilities(instance->self);
    return g_steal_pointer(&instance);
}
