/* python: a predictor that is a class in a Python file. adapter.py does all but pass the calls. All
 * instances share one interpreter, on the host's main thread, which is never shut down. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "records.h"
#include "trust.h"

#include <dlfcn.h>
#include <glib.h>
#include <preload-plugin.h>

#define RECORD_TAG "record"

/* From embed.sh. */
extern const unsigned char adapter_source[];
extern const size_t adapter_source_size;

typedef struct {
    const struct preload_host *host;
    PyObject *adapter;
} Script;

G_DEFINE_AUTOPTR_CLEANUP_FUNC(PyObject, Py_DecRef)

/* ---- The interpreter ---- */

/* Extension modules such as NumPy's expect its symbols to be global, and a plugin's are not. */
static void share_symbols(void)
{
    Dl_info library;

    if (dladdr(Py_None, &library))
        (void)dlopen(library.dli_fname, RTLD_NOW | RTLD_GLOBAL | RTLD_NOLOAD);
}

static gboolean start_interpreter(void)
{
    PyPreConfig early;
    PyConfig config;

    share_symbols();
    PyPreConfig_InitIsolatedConfig(&early);
    early.utf8_mode = 1;
    if (PyStatus_Exception(Py_PreInitialize(&early)))
        return FALSE;
    PyConfig_InitIsolatedConfig(&config);
    /* Root imports nothing from PYTHONPATH or from a home folder. */
    if (geteuid() != 0) {
        config.isolated = 0;
        config.use_environment = config.user_site_directory = 1;
    }
    config.write_bytecode = 0;
    /* A set then has the same order in each replay. */
    config.use_hash_seed = 1;
    PyConfig_SetBytesString(&config, &config.program_name, PYTHON_PROGRAM);
    PyStatus status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    return !PyStatus_Exception(status);
}

static PyObject *new_adapter(void)
{
    if (!Py_IsInitialized() && !start_interpreter())
        return NULL;

    PyObject *module = PyImport_AddModule("preload"); /* borrowed */
    if (module && !PyObject_HasAttrString(module, "Adapter")) {
        g_autofree char *source = g_strndup((const char *)adapter_source, adapter_source_size);
        g_autoptr(PyObject) code = Py_CompileString(source, "<adapter>", Py_file_input);
        g_autoptr(PyObject) done = code ? PyImport_ExecCodeModule("preload", code) : NULL;
        module = done ? module : NULL;
    }
    PyObject *adapter = module ? PyObject_CallMethod(module, "Adapter", NULL) : NULL;
    if (!adapter)
        PyErr_PrintEx(0);
    return adapter;
}

/* ---- Calls ---- */

static int report_failure(Script *script, const char *traceback)
{
    const struct preload_host *host = script->host;
    g_auto(GStrv) lines = g_strsplit(traceback, "\n", -1);
    guint count = g_strv_length(lines);

    for (guint i = 0; i < count; i++)
        host->log(host, PRELOAD_LOG_ERROR, "%s", lines[i]);
    return host->fail(host, PRELOAD_BROKEN, "%s", count > 0 ? lines[count - 1] : "");
}

/* Takes `arguments`, a tuple or NULL. Sets `result` on success, unless that is NULL. */
static int call(Script *script, const char *method, PyObject *arguments, PyObject **result)
{
    g_autoptr(PyObject) answer =
        arguments ? PyObject_CallMethod(script->adapter, "call", "sN", method, arguments) : NULL;

    if (!answer) {
        PyErr_Clear();
        return report_failure(script, "a value could not be passed to Python");
    }
    if (PyTuple_GetItem(answer, 0) != Py_None)
        return report_failure(script, PyBytes_AsString(PyTuple_GetItem(answer, 0)));
    if (result) {
        *result = PyTuple_GetItem(answer, 1);
        Py_IncRef(*result);
    }
    return PRELOAD_OK;
}

static int call_for_forecasts(Script *script, const char *method, PyObject *arguments)
{
    g_autoptr(PyObject) forecasts = NULL;
    int status = call(script, method, arguments, &forecasts);

    for (Py_ssize_t i = 0; forecasts && i < PyList_Size(forecasts); i++) {
        unsigned app = 0;
        double probability = 0;
        if (PyArg_ParseTuple(PyList_GetItem(forecasts, i), "Id", &app, &probability))
            script->host->forecast_app(script->host, app, probability);
    }
    return status;
}

static int observe(void *self, const struct preload_event *event)
{
    Script *script = self;
    const char *name = script->host->app_name(script->host, event->app);

    return call_for_forecasts(script, "observe",
                              Py_BuildValue("IIddIyK", event->type, event->flags, event->time_s,
                                            event->wall_s, event->app, name ? name : "",
                                            (unsigned long long)event->starts));
}

static int predict(void *self, double horizon_s)
{
    Script *script = self;

    return call_for_forecasts(script, "predict",
                              Py_BuildValue("dd", script->host->now_s(script->host), horizon_s));
}

/* The text is borrowed from `pair`. */
static struct preload_value to_value(PyObject *pair)
{
    PyObject *value = PyTuple_GetItem(pair, 1);
    long type = PyLong_AsLong(PyTuple_GetItem(pair, 0));

    if (type == PRELOAD_VALUE_APP)
        return VALUE_APP((preload_app_id)PyLong_AsUnsignedLongMask(value));
    if (type == PRELOAD_VALUE_NUMBER)
        return VALUE_NUMBER(PyFloat_AsDouble(value));

    const char *text = PyUnicode_AsUTF8(value);
    PyErr_Clear();
    return VALUE_TEXT(text ? text : "");
}

static int save(void *self)
{
    Script *script = self;
    g_autoptr(PyObject) records = NULL;
    int status = call(script, "save", PyTuple_New(0), &records);

    for (Py_ssize_t i = 0; records && i < PyList_Size(records); i++) {
        PyObject *record = PyList_GetItem(records, i);
        size_t count = (size_t)PyList_Size(record);
        g_autofree struct preload_value *values = g_new(struct preload_value, count + 1);

        for (size_t j = 0; j < count; j++)
            values[j] = to_value(PyList_GetItem(record, (Py_ssize_t)j));
        script->host->write_record(script->host, RECORD_TAG, values, count);
    }
    return status;
}

static PyObject *from_value(const struct preload_value *value)
{
    if (value->type == PRELOAD_VALUE_NUMBER)
        return Py_BuildValue("Id", value->type, value->number);
    if (value->type == PRELOAD_VALUE_TEXT)
        return Py_BuildValue("IN", value->type, PyUnicode_DecodeFSDefault(value->text));
    return Py_BuildValue("II", value->type, value->id);
}

/* A script that has been edited may no longer understand its records, and loses only those. */
static int load(void *self, const char *tag, const struct preload_value *values, size_t count)
{
    Script *script = self;
    PyObject *list = PyList_New((Py_ssize_t)count);

    for (size_t i = 0; list && i < count; i++)
        PyList_SetItem(list, (Py_ssize_t)i, from_value(&values[i]));
    if (call(script, "load", Py_BuildValue("(N)", list), NULL) != PRELOAD_OK)
        return PRELOAD_FAILED;
    return PRELOAD_OK;
}

static int explain(void *self, preload_app_id app, double horizon_s)
{
    Script *script = self;
    g_autoptr(PyObject) reason = NULL;
    int status = call(script, "explain", Py_BuildValue("(I)", app), &reason);
    const char *text = NULL;
    unsigned other = 0;

    if (reason && PyArg_ParseTuple(reason, "sI", &text, &other) && *text)
        script->host->give_reason(script->host, other, "%s", text);
    PyErr_Clear();
    return status;
}

/* ---- Life ---- */

static void destroy(void *self)
{
    Script *script = self;

    Py_DecRef(script->adapter);
    g_free(script);
}

static int create(const struct preload_host *host, void **self)
{
    const char *path = host->option_text(host, "script");
    const char *arguments = host->option_text(host, "arguments");
    g_autoptr(GError) error = NULL;
    g_autofree char *source = NULL;
    gsize length = 0;

    if (!*path)
        return host->fail(host, PRELOAD_FAILED, "name a Python file with the option 'script'");
    if (!g_file_test(path, G_FILE_TEST_IS_REGULAR))
        return host->fail(host, PRELOAD_FAILED, "the script %s is missing, or is no file", path);
    if (!trust_check(path, &error) || !g_file_get_contents(path, &source, &length, &error))
        return host->fail(host, PRELOAD_FAILED, "%s", error->message);

    PyObject *adapter = new_adapter();
    if (!adapter)
        return host->fail(host, PRELOAD_UNAVAILABLE, "Python could not be started");
    Script *script = g_memdup2(&(Script){host, adapter}, sizeof(Script));
    int status = call(script, "create",
                      Py_BuildValue("sy#s", path, source, (Py_ssize_t)length, arguments), NULL);
    if (status == PRELOAD_OK)
        *self = script;
    else
        destroy(script);
    return status;
}

static const struct preload_option options[] = {
    {.name = "script",
     .type = PRELOAD_OPTION_TEXT,
     .default_value = "",
     .help = "The Python file that has the predictor's class."},
    {.name = "arguments",
     .type = PRELOAD_OPTION_TEXT,
     .default_value = "",
     .help = "What the class is made with: NAME=VALUE, with spaces between."},
    {0},
};

static const struct preload_predictor predictor = {
    .struct_size = sizeof predictor,
    .observe = observe,
    .predict = predict,
    .save = save,
    .load = load,
    .explain = explain,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "python",
    .kind = PRELOAD_PREDICTOR,
    .options = options,
    .option_size = sizeof options[0],
    .vtable = &predictor,
    .create = create,
    .destroy = destroy,
    .summary = "Runs a predictor that is written in Python",
};

PRELOAD_PLUGIN(plugin)
