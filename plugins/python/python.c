/* python: a predictor that is a class in a Python file. It runs in a process of its own, where
 * adapter.py does all but pass the calls. That file describes the lines that go back and forth.
 *
 * A question is waited for only briefly. A script that is late is not waited for again until it has
 * caught up, and its last forecast and records stand in meanwhile. */
#include <errno.h>
#include <poll.h>
#include <preload-plugin.h>
#include <sys/socket.h>
#include <unistd.h>

#include "process.h"
#include "records.h"
#include "trust.h"

#define RECORD_TAG "record"
/* Events that need no answer are sent with the next question, or once they come to this much. */
#define BATCH_BYTES (64 << 10)
#define MAX_BUFFER_BYTES (256 << 20)
/* For what is rare, and worth more than a forecast: a save, and the end. */
#define LONG_WAIT_S 5
/* In the long run, of the host's time. */
#define WAITING_SHARE 0.05

typedef struct {
    const struct preload_host *host;
    int socket; /* -1 once the process has been ended */
    double wait_s, timeout_s;
    double credit_s; /* what is left of wait_s, as of credited_us */
    gint64 credited_us;
    guint heard, answered; /* a bit for each type of event that the script takes, and replies to */
    GString *out, *in;
    guint owed;             /* questions that it has yet to answer */
    gint64 awaited_us;      /* since when the first of those has had its turn */
    gboolean is_predicting; /* one of them is `predict` */
    char *failure;          /* to be told at the end of this call */
    /* The lines of the coming answer, and of the last ones to predict, save and the rest. */
    GString *coming, *forecast, *records, *reply;
} Script;

/* ---- Hearing ---- */

static void end_process(Script *script, const char *cause)
{
    close(script->socket);
    script->socket = -1;
    script->failure = script->failure ? script->failure : g_strdup(cause);
}

static void take_answer(Script *script, const char *question)
{
    GString *answer = script->reply;

    if (g_str_equal(question, "predict"))
        answer = script->forecast;
    else if (g_str_equal(question, "save"))
        answer = script->records;
    script->is_predicting &= answer != script->forecast;
    g_string_assign(answer, script->coming->str);
    g_string_truncate(script->coming, 0);
    script->owed -= script->owed > 0;
    script->awaited_us = g_get_monotonic_time();
}

static void hear(Script *script, char *line)
{
    char *rest = line + MIN(strlen(line), 2);
    g_autofree char *text = strchr("LF", *line) ? g_strcompress(rest) : NULL;

    if (!*line)
        return;
    if (*line == 'D') {
        take_answer(script, rest);
    } else if (*line == 'L') {
        script->host->log(script->host, PRELOAD_LOG_ERROR, "%s", text);
    } else if (*line == 'F') {
        script->failure = script->failure ? script->failure : g_steal_pointer(&text);
    } else if (*line == 'W') {
        script->heard = (guint)g_ascii_strtoull(rest, &rest, 10);
        script->answered = (guint)g_ascii_strtoull(rest, NULL, 10);
    } else {
        g_string_append_c(g_string_append(script->coming, line), '\n');
    }
}

static void receive(Script *script)
{
    char chunk[16 << 10];
    ssize_t count = recv(script->socket, chunk, sizeof chunk, MSG_DONTWAIT);
    GString *in = script->in;

    if (count == 0 || (count < 0 && errno != EAGAIN))
        end_process(script, "its process has ended; can its user run the interpreter?");
    if (count <= 0)
        return;
    char *line = g_string_append_len(in, chunk, count)->str;
    for (char *end = line + in->len - count; (end = memchr(end, '\n', in->str + in->len - end));
         line = ++end) {
        *end = '\0';
        hear(script, line);
    }
    g_string_erase(in, 0, line - in->str);
}

/* Sends what is queued, and hears the script until it owes nothing or the time is up. */
static void exchange(Script *script, double wait_s)
{
    gint64 now_us = g_get_monotonic_time(), end_us = now_us + (gint64)(wait_s * G_USEC_PER_SEC);

    for (int ready = 1;
         script->socket >= 0 && script->owed > 0 && (ready > 0 || now_us < end_us);) {
        gint64 limit_us = script->awaited_us + (gint64)(script->timeout_s * G_USEC_PER_SEC);
        GString *out = script->out;
        ssize_t sent =
            out->len ? send(script->socket, out->str, out->len, MSG_DONTWAIT | MSG_NOSIGNAL) : 0;

        g_string_erase(out, 0, MAX(sent, 0));
        struct pollfd watch = {script->socket, out->len > 0 ? POLLIN | POLLOUT : POLLIN};
        ready =
            poll(&watch, 1, (int)CLAMP((MIN(end_us, limit_us) - now_us + 999) / 1000, 0, 60000));
        now_us = g_get_monotonic_time();
        if (out->len + script->in->len + script->coming->len > MAX_BUFFER_BYTES)
            end_process(script, "it is too far behind, or its answer is too long");
        else if (ready > 0)
            receive(script);
        else if (now_us >= limit_us)
            end_process(script, "it did not answer in the time that its option 'timeout' allows");
    }
}

/* ---- Speaking ---- */

static void put_text(GString *out, const char *text)
{
    g_autofree char *escaped = g_strescape(text ? text : "", NULL);

    g_string_append(g_string_append_c(out, '\t'), escaped);
}

static void put_number(GString *out, double number)
{
    char text[G_ASCII_DTOSTR_BUF_SIZE];

    g_string_append(g_string_append_c(out, '\t'), g_ascii_dtostr(text, sizeof text, number));
}

/* Ends the line of a question. Only an answer that came in time is left in Script.reply. */
static int ask(Script *script, double wait_s)
{
    if (script->owed++ == 0)
        script->awaited_us = g_get_monotonic_time();
    g_string_append_c(script->out, '\n');
    exchange(script, wait_s);
    if (script->owed > 0)
        g_string_truncate(script->reply, 0);

    g_autofree char *failure = g_steal_pointer(&script->failure);
    return failure ? script->host->fail(script->host, PRELOAD_BROKEN, "%s", failure) : PRELOAD_OK;
}

/* Many answers that each come just in time must not add up to a stall. */
static int ask_briefly(Script *script)
{
    gint64 began_us = g_get_monotonic_time();
    double earned_s = WAITING_SHARE * (double)(began_us - script->credited_us) / G_USEC_PER_SEC;

    script->credit_s = MIN(script->credit_s + earned_s, script->wait_s);
    int status = ask(script, script->owed > 0 ? 0 : script->credit_s);
    script->credited_us = g_get_monotonic_time();
    script->credit_s -= (double)(script->credited_us - began_us) / G_USEC_PER_SEC;
    return status;
}

/* Ends a line that gets no answer. */
static int tell(Script *script)
{
    if (g_string_append_c(script->out, '\n')->len < BATCH_BYTES)
        return PRELOAD_OK;
    g_string_append(script->out, "ping");
    return ask_briefly(script);
}

/* ---- The predictor ---- */

static void give_forecasts(const Script *script, const GString *lines)
{
    const struct preload_host *host = script->host;

    for (char *line = lines->str; *line; line = strchr(line, '\n') + 1) {
        char *rest = line + 1;
        double probability = g_ascii_strtod(rest, &rest);
        guint32 id = (guint32)g_ascii_strtoull(rest, &rest, 10);
        if (*line == 'A') {
            host->forecast_app(host, id, probability);
        } else if (*line == 'R') {
            guint64 offset = g_ascii_strtoull(rest, &rest, 10);
            host->forecast_range(host, id, offset, g_ascii_strtoull(rest, NULL, 10), probability);
        }
    }
}

static int observe(void *self, const struct preload_event *event)
{
    Script *script = self;
    const struct preload_host *host = script->host;

    /* The id will be given out again, and the user may have asked for this. */
    if (event->type == PRELOAD_EVENT_FORGET_APP || event->type == PRELOAD_EVENT_FORGET_FILE) {
        g_string_truncate(script->forecast, 0);
        g_string_truncate(script->records, 0);
    }
    if (!(script->heard & 1U << event->type))
        return PRELOAD_OK;
    g_string_append_printf(script->out,
                           "observe\t%u\t%u\t%u\t%u\t%" G_GUINT64_FORMAT "\t%" G_GUINT64_FORMAT
                           "\t%" G_GUINT64_FORMAT "\t%" G_GUINT64_FORMAT "\t%d",
                           event->type, event->flags, event->app, event->file, event->offset,
                           event->length, event->tree, event->starts,
                           (script->answered >> event->type) & 1);
    put_number(script->out, event->time_s);
    put_number(script->out, event->wall_s);
    put_text(script->out, host->app_name(host, event->app));
    put_text(script->out, host->file_path(host, event->file));
    if (!(script->answered & 1U << event->type))
        return tell(script);

    int status = ask_briefly(script);
    give_forecasts(script, script->reply);
    return status;
}

static int predict(void *self, double horizon_s)
{
    Script *script = self;

    exchange(script, 0);
    /* A slow script would only fall further behind if it were asked at each cycle. */
    g_string_append(script->out, script->is_predicting ? "ping" : "predict");
    script->is_predicting = TRUE;
    put_number(script->out, script->host->now_s(script->host));
    put_number(script->out, horizon_s);

    int status = ask_briefly(script);
    give_forecasts(script, script->forecast);
    return status;
}

/* A record is a line of fields, each of which begins with the digit of its type. */
static void write_record(const Script *script, const char *line)
{
    g_auto(GStrv) fields = g_strsplit(line, "\t", -1);
    g_autofree struct preload_value *values = g_new(struct preload_value, g_strv_length(fields));
    size_t count = 0;

    for (char **field = fields + 1; *field && **field; field++) {
        g_autofree char *escaped = *field;
        double number = g_ascii_strtod(escaped + 1, NULL);
        *field = g_strcompress(escaped + 1);
        values[count++] =
            (struct preload_value){(uint32_t)(*escaped - '0'),
                                   (uint32_t)g_ascii_strtoull(*field, NULL, 10), number, *field};
    }
    script->host->write_record(script->host, RECORD_TAG, values, count);
}

static int save(void *self)
{
    Script *script = self;

    g_string_append(script->out, "save");
    int status = ask(script, MAX(script->wait_s, LONG_WAIT_S));
    g_auto(GStrv) lines = g_strsplit(script->records->str, "\n", -1);
    for (char **line = lines; *line && **line; line++)
        write_record(script, *line);
    return status;
}

static int load(void *self, const char *tag, const struct preload_value *values, size_t count)
{
    Script *script = self;
    g_autoptr(GString) line = g_string_new("load");

    for (const struct preload_value *value = values; value < values + count; value++) {
        gsize at = line->len + 1;
        if (value->type == PRELOAD_VALUE_TEXT)
            put_text(line, value->text);
        else
            put_number(line, value->type == PRELOAD_VALUE_NUMBER ? value->number : value->id);
        g_string_insert_c(line, (gssize)at, (char)('0' + value->type));
    }
    g_string_append_printf(script->records, "%s\n", line->str);
    g_string_append_printf(script->out, "%s\n", line->str);
    return PRELOAD_OK;
}

static int explain(void *self, preload_app_id app, double horizon_s)
{
    Script *script = self;

    g_string_append_printf(script->out, "explain\t%u", app);
    int status = ask(script, script->wait_s);
    if (script->reply->len > 0) {
        char *rest = NULL;
        guint32 other = (guint32)g_ascii_strtoull(script->reply->str + 1, &rest, 10);
        g_autofree char *text = g_strcompress(g_strstrip(rest));
        script->host->give_reason(script->host, other, "%s", text);
    }
    return status;
}

static bool wants_uses(void *self)
{
    return ((Script *)self)->heard & 1U << PRELOAD_EVENT_USE;
}

/* ---- Life ---- */

static void destroy(void *self)
{
    Script *script = self;
    GString *strings[] = {script->out,      script->in,      script->coming,
                          script->forecast, script->records, script->reply};

    if (script->socket >= 0 && script->owed++ == 0) {
        script->awaited_us = g_get_monotonic_time();
        g_string_append(script->out, "end\n");
        exchange(script, LONG_WAIT_S);
    }
    if (script->socket >= 0)
        close(script->socket);
    for (guint i = 0; i < G_N_ELEMENTS(strings); i++)
        g_string_free(strings[i], TRUE);
    g_free(script->failure);
    g_free(script);
}

static int create(const struct preload_host *host, void **self)
{
    const char *path = host->option_text(host, "script");
    g_autoptr(GError) error = NULL;
    g_autofree char *source = NULL;
    int socket = -1;

    if (!*path)
        return host->fail(host, PRELOAD_FAILED, "name a Python file with the option 'script'");
    if (!g_file_test(path, G_FILE_TEST_IS_REGULAR))
        return host->fail(host, PRELOAD_FAILED, "the script %s is missing, or is no file", path);
    if (!trust_check(path, &error) || !g_file_get_contents(path, &source, NULL, &error))
        return host->fail(host, PRELOAD_FAILED, "%s", error->message);
    socket = process_start(host->option_text(host, "interpreter"), host->option_text(host, "user"),
                           &error);
    if (socket < 0)
        return host->fail(host, PRELOAD_UNAVAILABLE, "%s", error->message);

    Script *script = g_new(Script, 1);
    *script = (Script){
        host,
        socket,
        host->option_number(host, "wait"),
        host->option_number(host, "timeout"),
        /* Until it has said what it takes. */
        .heard = ~(1U << PRELOAD_EVENT_USE),
        .out = g_string_new("create"),
        .in = g_string_new(NULL),
        .coming = g_string_new(NULL),
        .forecast = g_string_new(NULL),
        .records = g_string_new(NULL),
        .reply = g_string_new(NULL),
    };
    script->credit_s = script->wait_s;
    put_text(script->out, path);
    put_text(script->out, source);
    put_text(script->out, host->option_text(host, "arguments"));

    int status = ask(script, script->wait_s);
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
    {.name = "interpreter",
     .type = PRELOAD_OPTION_TEXT,
     .default_value = "auto",
     .help = "The Python to run it; auto is that of $VIRTUAL_ENV, or else /usr/bin/python3."},
    {.name = "user",
     .type = PRELOAD_OPTION_TEXT,
     .default_value = "auto",
     .help = "Who runs it; auto is nobody under root, and an empty name is the daemon's own user."},
    {.name = "wait",
     .type = PRELOAD_OPTION_REAL,
     .default_value = "0.25",
     .min = 0,
     .max = 86400,
     .help = "Seconds for which the daemon waits for an answer, before it goes on without."},
    {.name = "timeout",
     .type = PRELOAD_OPTION_REAL,
     .default_value = "60",
     .min = 0.1,
     .max = 86400,
     .help = "Seconds without an answer after which the script is ended and disabled."},
    {0},
};

static const struct preload_predictor predictor = {
    .struct_size = sizeof predictor,
    .observe = observe,
    .predict = predict,
    .save = save,
    .load = load,
    .explain = explain,
    .wants_uses = wants_uses,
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
