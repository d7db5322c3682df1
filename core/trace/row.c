#include "trace/row.h"

#include <string.h>

static const char *const flag_words[] = {
    [0] = "",
    [PRELOAD_EVENT_ALREADY_RUNNING] = "running",
    [PRELOAD_EVENT_HELPER] = "helper",
    [PRELOAD_EVENT_ALREADY_RUNNING | PRELOAD_EVENT_HELPER] = "running+helper",
};

static const char *const kind_words[] = {
    [LAUNCH_USUAL] = "usual",
    [LAUNCH_FIRST] = "first",
    [LAUNCH_HANDOVER] = "handover",
};

const char *trace_event_name(TraceEvent event)
{
    static const char *const names[TRACE_EVENT_COUNT] = {
        [TRACE_START] = "start",     [TRACE_STOP] = "stop",     [TRACE_USE] = "use",
        [TRACE_BEGIN] = "begin",     [TRACE_SET] = "set",       [TRACE_EXEC] = "exec",
        [TRACE_OPEN] = "open",       [TRACE_LOOKUP] = "lookup", [TRACE_LIST] = "list",
        [TRACE_LEARNED] = "learned", [TRACE_CYCLE] = "cycle",   [TRACE_FORGET] = "forget",
        [TRACE_RECURS] = "recurs",   [TRACE_FROM] = "from",     [TRACE_TO] = "to",
        [TRACE_UPDATED] = "updated", [TRACE_COPIED] = "copied",
    };

    return names[event];
}

const char *trace_header(TraceLayout layout)
{
    static const char *const headers[] = {
        [TRACE_PLAIN] = "time,event,app,path,offset,length\n",
        [TRACE_WITH_PIDS] = "time,event,app,path,offset,length,pid\n",
        [TRACE_WITH_USERS] = "time,event,app,path,offset,length,pid,user\n",
        [TRACE_RECORDING] = "time,event,app,path,offset,length,id,uid,model_time,behind,detail\n",
    };

    return headers[layout];
}

static void append_time(GString *out, gint64 time_us)
{
    g_string_append_printf(out, "%" G_GINT64_FORMAT ".%06d", time_us / G_USEC_PER_SEC,
                           (int)(time_us % G_USEC_PER_SEC));
}

gboolean trace_parse_time(const char *text, gint64 *time_us)
{
    gsize whole = strspn(text, G_CSET_DIGITS);
    const char *fraction = text + whole + (text[whole] == '.');
    gsize places = strspn(fraction, G_CSET_DIGITS);

    if (whole == 0 || whole > 12 || places > 6 || fraction[places])
        return FALSE;
    *time_us = 0;
    for (gsize i = 0; i < whole; i++)
        *time_us = *time_us * 10 + (text[i] - '0');
    for (gsize i = 0; i < 6; i++)
        *time_us = *time_us * 10 + (i < places ? fraction[i] - '0' : 0);
    return TRUE;
}

void trace_append_field(GString *out, const char *text)
{
    if (!strpbrk(text, "\",\t\r\n") && *text != ' ' && !g_str_has_suffix(text, " ")) {
        g_string_append(out, text);
        return;
    }
    g_string_append_c(out, '"');
    for (; *text; text++) {
        if (*text == '"')
            g_string_append_c(out, '"');
        g_string_append_c(out, *text);
    }
    g_string_append_c(out, '"');
}

static void append_text(GString *out, const char *text)
{
    g_string_append_c(out, ',');
    if (text)
        trace_append_field(out, text);
}

static void append_number(GString *out, gboolean given, guint64 number)
{
    g_string_append_c(out, ',');
    if (given)
        g_string_append_printf(out, "%" G_GUINT64_FORMAT, number);
}

void trace_append_row(GString *out, const TraceRow *row, TraceLayout layout)
{
    append_time(out, row->time_us);
    append_text(out, trace_event_name(row->event));
    append_text(out, row->app);
    append_text(out, row->path);
    append_number(out, row->sized, row->offset);
    append_number(out, row->sized, row->length);
    if (layout >= TRACE_WITH_PIDS)
        append_number(out, row->id != 0, row->id);
    if (layout == TRACE_WITH_USERS)
        append_text(out, row->user);
    if (layout == TRACE_RECORDING) {
        append_number(out, row->uid != (uid_t)-1, row->uid);
        g_string_append_c(out, ',');
        append_time(out, row->model_us);
        g_string_append_c(out, ',');
        if (row->behind_us > 0)
            append_time(out, row->behind_us);
        append_text(out, row->detail);
    }
    g_string_append_c(out, '\n');
}

static guint find_word(const char *const *words, guint count, const char *word)
{
    for (guint i = 0; i < count; i++) {
        if (strcmp(words[i], word) == 0)
            return i;
    }
    return 0;
}

/* The flags that have no word are a number in the id column. */
void trace_set_flags(TraceRow *row, guint flags)
{
    row->detail = flag_words[flags % G_N_ELEMENTS(flag_words)];
    row->id = flags / G_N_ELEMENTS(flag_words);
}

guint trace_flags(const TraceRow *row)
{
    guint numbered = (guint)row->id * G_N_ELEMENTS(flag_words);

    return find_word(flag_words, G_N_ELEMENTS(flag_words), row->detail) |
           (numbered & (PRELOAD_EVENT_BACKGROUND | PRELOAD_EVENT_SERVICE));
}

guint trace_parse_detail(const char *word)
{
    return find_word(trace_detail_words, G_N_ELEMENTS(trace_detail_words), word);
}

char *trace_launch_words(const ObservedLaunch *launch)
{
    return g_strconcat(kind_words[launch->kind], launch->is_late ? "+late" : "",
                       launch->is_partial ? "+partial" : "", NULL);
}

void trace_parse_launch(const char *words, ObservedLaunch *launch)
{
    g_autofree char *kind = g_strndup(words, strcspn(words, "+"));

    launch->kind = (LaunchKind)find_word(kind_words, G_N_ELEMENTS(kind_words), kind);
    launch->is_late = strstr(words, "+late") != NULL;
    launch->is_partial = strstr(words, "+partial") != NULL;
}

char *trace_cycle_words(const CycleMemory *memory)
{
    return g_strdup_printf("room=%" G_GUINT64_FORMAT " hold=%" G_GUINT64_FORMAT
                           " streamed=%" G_GUINT64_FORMAT,
                           memory->room_bytes, memory->hold_bytes, memory->streamed_bytes);
}

static gboolean parse_size(const char *words, const char *lead, guint64 *bytes)
{
    const char *found = strstr(words, lead);

    if (found)
        *bytes = MIN(g_ascii_strtoull(found + strlen(lead), NULL, 10), (guint64)1 << 60);
    return found != NULL;
}

gboolean trace_parse_cycle(const char *words, CycleMemory *memory)
{
    return parse_size(words, "room=", &memory->room_bytes) &&
           parse_size(words, "hold=", &memory->hold_bytes) &&
           parse_size(words, "streamed=", &memory->streamed_bytes);
}
