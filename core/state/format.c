#include "state/format.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "util/error.h"

#define HEADER "preload-state "
#define END_SECTION "core:end"
#define END_LEAD "records\t"
/* A record ends in a tab, '#' and eight hexadecimal digits. No field begins with '#'. */
#define MARK "\t#"
#define SUM_DIGITS 8
#define TRAILER_BYTES (sizeof MARK - 1 + SUM_DIGITS)
/* A label, a dot and a plugin's name. */
#define MAX_NAME_BYTES (2 * 64 + 1)
#define MAX_LINE_BYTES (MAX_NAME_BYTES + 1 + STATE_MAX_RECORD_BYTES + TRAILER_BYTES)
#define LONG_LINE "a line is over the limit of 1 MiB"
#define MAX_SECTIONS 1024
#define MAX_DAMAGE_BYTES ((guint64)16 << 20)
#define CHUNK_BYTES ((gsize)32 << 10)

/* FNV-1a, run from the last byte to the first. That way one pass finds where a record begins even
 * if the remains of another are fused to its front. */
#define SUM_START 2166136261U
static guint32 sum_step(guint32 sum, char byte)
{
    return (sum ^ (guchar)byte) * 16777619U;
}

/* ---- Writing ---- */

static void append_record(GString *out, const char *name, const char *record, gsize length)
{
    gsize start = out->len;
    guint32 sum = SUM_START;

    g_string_append_c(g_string_append(out, name), '\t');
    g_string_append_len(out, record, (gssize)length);
    for (gsize i = out->len; i-- > start;)
        sum = sum_step(sum, out->str[i]);
    g_string_append(out, MARK);
    for (int shift = 28; shift >= 0; shift -= 4)
        g_string_append_c(out, "0123456789abcdef"[sum >> shift & 15]);
    g_string_append_c(out, '\n');
}

static gboolean flush(int fd, GString *out)
{
    for (gsize done = 0; done < out->len;) {
        ssize_t count = write(fd, out->str + done, out->len - done);
        if (count < 0 && errno != EINTR)
            return FALSE;
        done += (gsize)MAX(count, 0);
    }
    g_string_truncate(out, 0);
    return TRUE;
}

gboolean state_write(int fd, GHashTable *sections)
{
    g_autoptr(GString) out = g_string_new(HEADER G_STRINGIFY(STATE_VERSION) "\n");
    g_autoptr(GList) names = g_list_sort(g_hash_table_get_keys(sections), (GCompareFunc)strcmp);
    guint64 records = 0;

    for (const GList *name = names; name; name = name->next) {
        Section *section = g_hash_table_lookup(sections, name->data);
        section_finish(section);
        for (const char *line = section->lines->str, *end; (end = strchr(line, '\n'));
             line = end + 1, records++) {
            append_record(out, name->data, line, (gsize)(end - line));
            if (out->len >= CHUNK_BYTES && !flush(fd, out))
                return FALSE;
        }
    }
    g_autofree char *last = g_strdup_printf(END_LEAD "%" G_GUINT64_FORMAT, records);
    append_record(out, END_SECTION, last, strlen(last));
    return flush(fd, out);
}

/* ---- Reading ---- */

typedef struct {
    Parsed *parsed;
    guint64 line, damage_bytes;
    gboolean in_damage;
} Reader;

/* Passes over text that holds no record. One line ending is what belongs there. */
static void skip_damage(Reader *reader, const char *start, const char *end)
{
    start += start < end && *start == '\r';
    if (start < end && *start == '\n') {
        start++;
        reader->line++;
    }
    reader->damage_bytes += (guint64)(end - start);
    if (start < end && !reader->in_damage) {
        reader->in_damage = TRUE;
        if (reader->parsed->damaged++ == 0)
            reader->parsed->first_damaged_line = reader->line;
    }
    for (; (start = memchr(start, '\n', (gsize)(end - start))); start++)
        reader->line++;
}

static gboolean keep_record(Parsed *parsed, const char *start, const char *end)
{
    const char *tab = memchr(start, '\t', (gsize)(end - start));
    char name[MAX_NAME_BYTES + 1];

    if (!tab || (gsize)(tab - start) >= sizeof name)
        return FALSE;
    if ((gsize)(end - tab - 1) > STATE_MAX_RECORD_BYTES) {
        parsed->excess = LONG_LINE;
        return FALSE;
    }
    memcpy(name, start, (gsize)(tab - start));
    name[tab - start] = '\0';
    if (g_str_equal(name, END_SECTION)) {
        if (strncmp(tab + 1, END_LEAD, strlen(END_LEAD)) == 0)
            parsed->expected = g_ascii_strtoll(tab + 1 + strlen(END_LEAD), NULL, 10);
        return TRUE;
    }

    Section *section = g_hash_table_lookup(parsed->sections, name);
    if (!section) {
        const char *dot = strrchr(name, '.');
        if (g_hash_table_size(parsed->sections) >= MAX_SECTIONS) {
            parsed->excess = "it is over the limit of " G_STRINGIFY(MAX_SECTIONS) " sections";
            return FALSE;
        }
        section = section_new(dot ? dot + 1 : name);
        g_hash_table_insert(parsed->sections, g_strdup(name), section);
    }
    g_string_append_c(g_string_append_len(section->lines, tab + 1, end - tab - 1), '\n');
    parsed->records++;
    return TRUE;
}

/* Where the record that ends at `mark` begins, at or after `floor`; NULL if it is not sound. */
static const char *find_start(const char *floor, const char *mark)
{
    const char *start = NULL;
    guint32 expected = 0;
    guint32 sum = SUM_START;

    for (const char *digit = mark + strlen(MARK); digit < mark + TRAILER_BYTES; digit++) {
        if (!g_ascii_isxdigit(*digit))
            return NULL;
        expected = expected << 4 | (guint32)g_ascii_xdigit_value(*digit);
    }
    for (const char *p = mark; p-- > floor && (*p == '\t' || g_ascii_isgraph(*p));) {
        sum = sum_step(sum, *p);
        start = sum == expected ? p : start;
    }
    return start;
}

/* Takes the whole records from the front of the text, and returns how many bytes that was. */
static gsize take_records(Reader *reader, const char *text, gsize length)
{
    const char *at = text;
    const char *end = text + length;

    for (const char *mark; (mark = memmem(at, (gsize)(end - at), MARK, strlen(MARK))) &&
                           (gsize)(end - mark) >= TRAILER_BYTES;) {
        const char *start = find_start(at, mark);
        if (start && keep_record(reader->parsed, start, mark)) {
            skip_damage(reader, at, start);
            reader->in_damage = FALSE;
            at = mark + TRAILER_BYTES;
        } else {
            skip_damage(reader, at, mark + strlen(MARK));
            at = mark + strlen(MARK);
        }
    }
    return (gsize)(at - text);
}

static void take_header(Parsed *parsed, GString *text)
{
    char *end = NULL;

    if (!g_str_has_prefix(text->str, HEADER) || !g_ascii_isdigit(text->str[strlen(HEADER)]))
        return;
    guint64 version = g_ascii_strtoull(text->str + strlen(HEADER), &end, 10);
    if (*end != '\n' && *end != '\r')
        return;
    parsed->version = (guint)MIN(version, G_MAXUINT);
    g_string_erase(text, 0, end - text->str);
}

gboolean state_parse(int fd, Parsed *parsed, GError **error)
{
    g_autoptr(GString) text = g_string_new(NULL);
    Reader reader = {.parsed = parsed, .line = 1};

    *parsed = (Parsed){.sections = sections_new(), .expected = -1};
    for (gboolean first = TRUE;; first = FALSE) {
        gsize held = text->len;
        ssize_t count =
            read(fd, g_string_set_size(text, held + CHUNK_BYTES)->str + held, CHUNK_BYTES);
        if (count < 0)
            return fail_errno(error, "cannot read");
        g_string_truncate(text, held + (gsize)count);
        if (first)
            take_header(parsed, text);
        if (parsed->version > STATE_VERSION)
            return TRUE;

        gsize taken = take_records(&reader, text->str, text->len);
        gsize keep = count == 0 ? 0 : MIN(text->len - taken, MAX_LINE_BYTES);
        if (keep == MAX_LINE_BYTES && !memchr(text->str + text->len - keep, '\n', keep))
            parsed->excess = LONG_LINE;
        skip_damage(&reader, text->str + taken, text->str + text->len - keep);
        g_string_erase(text, 0, (gssize)(text->len - keep));
        if (reader.damage_bytes > MAX_DAMAGE_BYTES)
            parsed->excess = "reading stopped at the limit of 16 MiB of damage";
        if (count == 0 || reader.damage_bytes > MAX_DAMAGE_BYTES)
            return TRUE;
    }
}

void parsed_clear(Parsed *parsed)
{
    g_clear_pointer(&parsed->sections, g_hash_table_unref);
}
