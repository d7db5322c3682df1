#include "fakehost.h"

#include <dlfcn.h>
#include <string.h>

/* Monday 1 January 2024, 00:00 UTC. */
#define FIRST_WALL_S 1704067200.0

static Host *host_of(const struct preload_host *table)
{
    return (Host *)table;
}

static int record_failure(const struct preload_host *table, int status, const char *format, ...)
{
    return status;
}

static double now_s(const struct preload_host *table)
{
    return host_of(table)->time_s;
}

static const char *option_text(const struct preload_host *table, const char *name)
{
    const Host *host = host_of(table);
    g_autofree char *prefix = g_strconcat(name, "=", NULL);
    for (char **word = host->words + 1; *word; word++) {
        if (g_str_has_prefix(*word, prefix))
            return *word + strlen(prefix);
    }
    for (const struct preload_option *option = host->plugin->options; option && option->name;
         option++) {
        if (g_str_equal(option->name, name))
            return option->default_value;
    }
    return g_str_equal(name, "model.cycle")      ? "20"
           : g_str_equal(name, "model.halflife") ? "168"
                                                 : NULL;
}

static double option_number(const struct preload_host *table, const char *name)
{
    const char *text = option_text(table, name);
    assert_non_null(text);
    char *unit = NULL;
    double number = g_ascii_strtod(text, &unit);
    return g_str_equal(text, "true") ? 1 : *unit == 'M' ? number * (1 << 20) : number;
}

static const char *app_name(const struct preload_host *table, preload_app_id app)
{
    g_autofree char *name = g_strdup_printf("app%u", app);
    return g_intern_string(name);
}

static void forecast_app(const struct preload_host *table, preload_app_id app, double probability)
{
    assert_in_range(app, 1, MAX_IDS - 1);
    assert_within(probability, 0.5, 0.5);
    host_of(table)->probabilities[app] = probability;
}

static void forecast_range(const struct preload_host *table, preload_file_id file, uint64_t offset,
                           uint64_t length, double probability)
{
    assert_int_not_equal(file, 0);
    assert_within(probability, 0.5, 0.5);
    Range range = {file, offset, length, probability};
    g_array_append_val(host_of(table)->ranges, range);
}

static void write_record(const struct preload_host *table, const char *tag,
                         const struct preload_value *values, size_t count)
{
    assert_in_range(count, 0, PRELOAD_RECORD_MAX_VALUES);
    for (size_t i = 0; i < count; i++)
        assert_true(values[i].type == PRELOAD_VALUE_NUMBER ? isfinite(values[i].number)
                                                           : values[i].id != 0);
    Record *record = g_new(Record, 1);
    *record = (Record){g_strdup(tag), g_memdup2(values, count * sizeof(*values)), count};
    g_ptr_array_add(host_of(table)->records, record);
}

G_GNUC_PRINTF(3, 4)
static void give_reason(const struct preload_host *table, preload_app_id other, const char *format,
                        ...)
{
    Host *host = host_of(table);
    va_list arguments;
    va_start(arguments, format);
    g_string_append_vprintf(host->reasons, format, arguments);
    va_end(arguments);
    g_string_append_c(host->reasons, '\n');
    host->named_app = host->named_app ? host->named_app : other;
}

static void free_record(gpointer pointer)
{
    Record *record = pointer;
    g_free(record->tag);
    g_free(record->values);
    g_free(record);
}

static const struct preload_plugin *open_plugin(const char *name)
{
    g_autofree char *path = g_strdup_printf("%s/%s.so", g_getenv("PRELOAD_PLUGIN_DIR"), name);
    void *library = dlopen(path, RTLD_NOW);
    if (!library)
        g_error("%s", dlerror());
    const struct preload_plugin *(*entry)(void) = NULL;
    *(void **)&entry = dlsym(library, "preload_plugin_entry");
    return entry();
}

Host *host_new(const char *spec)
{
    Host *host = g_new0(Host, 1);
    host->table = (struct preload_host){
        .struct_size = sizeof(host->table),
        .fail = record_failure,
        .now_s = now_s,
        .option_number = option_number,
        .option_text = option_text,
        .app_name = app_name,
        .forecast_app = forecast_app,
        .forecast_range = forecast_range,
        .write_record = write_record,
        .give_reason = give_reason,
    };
    host->words = g_strsplit(spec, " ", 0);
    host->plugin = open_plugin(host->words[0]);
    host->predictor = host->plugin->vtable;
    host->wall_offset_s = FIRST_WALL_S;
    host->ranges = g_array_new(FALSE, FALSE, sizeof(Range));
    host->records = g_ptr_array_new_with_free_func(free_record);
    host->reasons = g_string_new(NULL);
    assert_int_equal(host->plugin->create(&host->table, &host->self), PRELOAD_OK);
    return host;
}

void host_free(Host *host)
{
    if (host->plugin->destroy)
        host->plugin->destroy(host->self);
    g_strfreev(host->words);
    g_array_unref(host->ranges);
    g_ptr_array_unref(host->records);
    g_string_free(host->reasons, TRUE);
    g_free(host);
}

static void clear_forecasts(Host *host)
{
    memset(host->probabilities, 0, sizeof(host->probabilities));
    g_array_set_size(host->ranges, 0);
}

void host_send(Host *host, struct preload_event event)
{
    event.struct_size = sizeof(event);
    event.time_s = host->time_s;
    event.wall_s = host->time_s + host->wall_offset_s;
    clear_forecasts(host);
    assert_int_equal(host->predictor->observe(host->self, &event), PRELOAD_OK);
}

static void send_start(Host *host, preload_app_id app, uint32_t flags)
{
    host->running[app] = true;
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_START,
                                           .flags = flags,
                                           .app = app,
                                           .starts = host->starts[app]});
}

void host_start(Host *host, preload_app_id app)
{
    host->starts[app]++;
    send_start(host, app, 0);
}

void host_find_running(Host *host, preload_app_id app)
{
    send_start(host, app, PRELOAD_EVENT_ALREADY_RUNNING);
}

void host_stop(Host *host, preload_app_id app)
{
    host->running[app] = false;
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_STOP, .app = app});
}

void host_forget_app(Host *host, preload_app_id app)
{
    host->running[app] = false;
    host->starts[app] = 0;
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_FORGET_APP, .app = app});
}

void host_use(Host *host, uint64_t tree, preload_file_id file)
{
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_USE,
                                           .file = file,
                                           .length = (uint64_t)file * 1000,
                                           .tree = tree});
}

void host_wait(Host *host, double duration_s)
{
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_CYCLE});
    host->time_s += duration_s;
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_CYCLE});
}

void host_run(Host *host, preload_app_id app, double duration_s)
{
    host_start(host, app);
    host_wait(host, duration_s);
    host_stop(host, app);
}

double host_probability(Host *host, preload_app_id app)
{
    clear_forecasts(host);
    if (host->predictor->predict)
        assert_int_equal(host->predictor->predict(host->self, CYCLE_S), PRELOAD_OK);
    return host->probabilities[app];
}

preload_app_id host_favourite(Host *host)
{
    preload_app_id best = 0;
    host_probability(host, 0);
    for (preload_app_id app = 1; app < MAX_IDS; app++) {
        if (!host->running[app] && host->probabilities[app] > host->probabilities[best])
            best = app;
    }
    return best;
}

const char *host_explain(Host *host, preload_app_id app)
{
    g_string_truncate(host->reasons, 0);
    host->named_app = 0;
    assert_int_equal(host->predictor->explain(host->self, app, CYCLE_S), PRELOAD_OK);
    return host->reasons->str;
}

void host_save(Host *host)
{
    g_ptr_array_set_size(host->records, 0);
    if (host->predictor->save)
        assert_int_equal(host->predictor->save(host->self), PRELOAD_OK);
}

const Record *host_record(const Host *host, const char *tag, uint32_t id)
{
    for (guint i = 0; i < host->records->len; i++) {
        const Record *record = host->records->pdata[i];
        if (g_str_equal(record->tag, tag) && record->values[0].id == id)
            return record;
    }
    return NULL;
}

int host_load(Host *host, const char *tag, const struct preload_value *values, size_t count)
{
    return host->predictor->load(host->self, tag, values, count);
}

int host_load_text(Host *host, const char *text)
{
    g_auto(GStrv) words = g_strsplit(text, " ", 0);
    size_t count = g_strv_length(words) - 1;
    g_autofree struct preload_value *values = g_new(struct preload_value, count);
    for (size_t i = 0; i < count; i++) {
        const char *word = words[i + 1];
        double number = g_ascii_strtod(word + g_ascii_isalpha(word[0]), NULL);
        values[i] = word[0] == 'a'   ? VALUE_APP((uint32_t)number)
                    : word[0] == 'f' ? VALUE_FILE((uint32_t)number)
                                     : VALUE_NUMBER(number);
    }
    return host_load(host, words[0], values, count);
}

void host_take_over(Host *host, Host *old)
{
    host_save(old);
    host->time_s = old->time_s;
    for (guint i = 0; i < old->records->len; i++) {
        const Record *record = old->records->pdata[i];
        assert_int_equal(host_load(host, record->tag, record->values, record->count), PRELOAD_OK);
    }
    memcpy(host->starts, old->starts, sizeof(host->starts));
    for (preload_app_id app = 1; app < MAX_IDS; app++) {
        if (host->starts[app])
            host_send(host, (struct preload_event){.type = PRELOAD_EVENT_KNOWN,
                                                   .app = app,
                                                   .starts = host->starts[app]});
    }
    for (preload_app_id app = 1; app < MAX_IDS; app++) {
        if (old->running[app])
            host_find_running(host, app);
    }
}

void check_within(double actual, double expected, double margin, const char *file, int line)
{
    if (fabs(actual - expected) <= margin)
        return;
    print_error("%.12g is not within %g of %.12g\n", actual, margin, expected);
    _fail(file, line);
}
