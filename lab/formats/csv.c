#include "lab/formats/csv.h"

#include <errno.h>
#include <string.h>

#include "trace/row.h"
#include "util/error.h"

#define CHUNK_BYTES 16384
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

struct Csv {
    FILE *file;
    guint64 bytes_read;
    const char *encoding; /* NULL for UTF-8 and other encodings of single bytes */
    GIConv converter;
    char raw[CHUNK_BYTES];
    gsize raw_length;
    char text[2 * CHUNK_BYTES]; /* UTF-16 grows by half at most */
    gsize position, length;
    gboolean ended;
    GError *error;

    guint64 line, first_line;
    gsize record_bytes;
    char storage[TRACE_MAX_ROW_BYTES + 2];
    gsize stored;
    CsvRecord record;
};

Csv *csv_new(FILE *file)
{
    Csv *csv = g_new0(Csv, 1);

    csv->file = file;
    csv->line = 1;
    return csv;
}

void csv_free(Csv *csv)
{
    if (csv->encoding)
        g_iconv_close(csv->converter);
    g_clear_error(&csv->error);
    g_free(csv);
}

/* Without a byte-order mark, the zero bytes of the header's ASCII give the encoding away. */
static const char *guess_encoding(const guchar *start, gsize length)
{
    if (length < 4)
        return NULL;
    if (start[0] == 0 && start[1] == 0)
        return start[3] != 0 ? "UTF-32BE" : NULL;
    if (start[2] == 0 && start[3] == 0)
        return "UTF-32LE";
    if (start[0] == 0 || (start[0] == 0xfe && start[1] == 0xff))
        return "UTF-16BE";
    if (start[1] == 0 || (start[0] == 0xff && start[1] == 0xfe))
        return "UTF-16LE";
    return NULL;
}

static gboolean choose_encoding(Csv *csv)
{
    static const char *const archives[] = {"\x1f\x8b", "\x28\xb5\x2f\xfd", "\xfd\x37zXZ", "BZh9"};
    const char *encoding = guess_encoding((const guchar *)csv->raw, csv->raw_length);

    for (guint i = 0; i < G_N_ELEMENTS(archives); i++) {
        if (strncmp(csv->raw, archives[i], strlen(archives[i])) == 0)
            return fail(&csv->error, "the file is compressed; unpack it, or pipe it to \"-\"");
    }
    if (strncmp(csv->raw, "PK\x03\x04", 4) == 0)
        return fail(&csv->error, "this is a workbook or a ZIP archive; save the trace as CSV");
    if (!encoding)
        return TRUE;
    csv->converter = g_iconv_open("UTF-8", encoding);
    if ((gintptr)csv->converter == -1)
        return fail_errno(&csv->error, "cannot read %s", encoding);
    csv->encoding = encoding;
    return TRUE;
}

static void decode(Csv *csv)
{
    char *in = csv->raw, *out = csv->text;
    gsize room = sizeof csv->text;

    if (csv->encoding) {
        g_iconv(csv->converter, &in, &csv->raw_length, &out, &room);
        memmove(csv->raw, in, csv->raw_length);
        csv->length = (gsize)(out - csv->text);
        /* What precedes a bad sequence is read first, so that the error has the right line. */
        if (csv->length == 0 && csv->raw_length > 0)
            fail(&csv->error, "the text is not valid %s", csv->encoding);
    } else {
        memcpy(csv->text, csv->raw, csv->raw_length);
        csv->length = csv->raw_length;
        csv->raw_length = 0;
    }
}

static gboolean refill(Csv *csv)
{
    gboolean first = csv->bytes_read == 0;

    if (csv->ended || csv->error)
        return FALSE;
    gsize count = fread(csv->raw + csv->raw_length, 1, CHUNK_BYTES - csv->raw_length, csv->file);
    if (ferror(csv->file))
        return fail_errno(&csv->error, "cannot read");
    csv->bytes_read += count;
    csv->raw_length += count;
    if (first && !choose_encoding(csv))
        return FALSE;
    decode(csv);
    csv->position = first && csv->length >= 3 && memcmp(csv->text, BYTE_ORDER_MARK, 3) == 0 ? 3 : 0;
    csv->ended = csv->position == csv->length && !csv->error;
    return csv->position < csv->length;
}

static int peek(Csv *csv)
{
    if (csv->position == csv->length && !refill(csv))
        return EOF;
    return (guchar)csv->text[csv->position];
}

/* A power cut can leave a file with a tail of zeros, which is then its end. */
static int skip_zeros(Csv *csv)
{
    for (gsize count = 0; peek(csv) == 0 && count < 64 * (gsize)TRACE_MAX_ROW_BYTES; count++)
        csv->position++;
    if (peek(csv) != EOF && !csv->error)
        fail(&csv->error, "NUL bytes: the file is damaged, or is not text");
    return EOF;
}

/* The next byte of a record. Outside quotes, every kind of line ending is '\n'. */
static int take(Csv *csv, gboolean quoted)
{
    int byte = peek(csv);

    if (byte == EOF || csv->error)
        return EOF;
    if (byte == 0)
        return skip_zeros(csv);
    if (++csv->record_bytes > TRACE_MAX_ROW_BYTES) {
        fail(&csv->error, "the row is longer than the limit of %d bytes%s", TRACE_MAX_ROW_BYTES,
             quoted ? "; is a quote left open?" : "");
        return EOF;
    }
    csv->position++;
    if (byte == '\r' && !quoted) {
        csv->position += peek(csv) == '\n';
        byte = '\n';
    }
    csv->line += byte == '\n';
    return byte;
}

static gboolean begin_record(Csv *csv)
{
    csv->first_line = csv->line;
    csv->record_bytes = csv->stored = 0;
    return peek(csv) != EOF;
}

static gboolean pass_error(const Csv *csv, GError **error)
{
    if (csv->error)
        g_propagate_error(error, g_error_copy(csv->error));
    return csv->error != NULL;
}

const char *csv_read_line(Csv *csv, GError **error)
{
    gboolean any = begin_record(csv);

    for (int byte; (byte = take(csv, FALSE)) != EOF && byte != '\n';)
        csv->storage[csv->stored++] = (char)byte;
    csv->storage[csv->stored] = '\0';
    return pass_error(csv, error) || !any ? NULL : csv->storage;
}

static gboolean is_blank(int byte, char delimiter)
{
    return byte == ' ' || (byte == '\t' && delimiter != '\t');
}

/* Stores the run of bytes in the buffer that take() would pass on as they are. */
static void store_plain(Csv *csv, char delimiter)
{
    const char *start = csv->text + csv->position;
    gsize room = MIN(csv->length - csv->position, TRACE_MAX_ROW_BYTES - csv->record_bytes);
    gsize count = 0;

    while (count < room && (guchar)start[count] > '\r' && start[count] != delimiter)
        count++;
    memcpy(csv->storage + csv->stored, start, count);
    csv->stored += count;
    csv->position += count;
    csv->record_bytes += count;
}

/* These two store a field, and return the byte that ended it. */
static int read_quoted(Csv *csv, char delimiter)
{
    int byte;

    while ((byte = take(csv, TRUE)) != '"' || peek(csv) == '"') {
        if (byte == EOF) {
            if (!csv->error)
                fail(&csv->error, "a quote is never closed");
            return EOF;
        }
        csv->storage[csv->stored++] = (char)(byte == '"' ? take(csv, TRUE) : byte);
    }
    do
        byte = take(csv, FALSE);
    while (is_blank(byte, delimiter));
    if (byte != delimiter && byte != '\n' && byte != EOF) {
        fail(&csv->error, "text follows a closing quote; write a quote within quotes as \"\"");
        return EOF;
    }
    return byte;
}

static int read_field(Csv *csv, char delimiter)
{
    gsize start = csv->stored;
    int byte;

    do
        byte = take(csv, FALSE);
    while (is_blank(byte, delimiter));
    if (byte == '"')
        return read_quoted(csv, delimiter);
    for (; byte != delimiter && byte != '\n' && byte != EOF; byte = take(csv, FALSE)) {
        csv->storage[csv->stored++] = (char)byte;
        store_plain(csv, delimiter);
    }
    while (csv->stored > start && is_blank(csv->storage[csv->stored - 1], delimiter))
        csv->stored--;
    return byte;
}

const CsvRecord *csv_read_record(Csv *csv, char delimiter, GError **error)
{
    CsvRecord *record = &csv->record;
    gboolean any = begin_record(csv);
    int byte;

    record->line = csv->line;
    record->count = 0;
    do {
        if (record->count == CSV_MAX_FIELDS) {
            if (!csv->error)
                fail(&csv->error, "the row has more than the limit of %d fields", CSV_MAX_FIELDS);
            break;
        }
        record->fields[record->count++] = csv->storage + csv->stored;
        byte = read_field(csv, delimiter);
        csv->storage[csv->stored++] = '\0';
        record->unended = byte == EOF;
    } while (byte == delimiter);
    return pass_error(csv, error) || !any ? NULL : record;
}

guint64 csv_line(const Csv *csv)
{
    return csv->first_line;
}

gboolean csv_locate(const Csv *csv, GError **error)
{
    g_prefix_error(error, "line %" G_GUINT64_FORMAT ": ", csv_line(csv));
    return FALSE;
}

gboolean csv_on_first_line(const Csv *csv)
{
    return csv->line == csv->first_line;
}

gboolean csv_at_end(const Csv *csv)
{
    return csv->ended;
}

guint64 csv_bytes_read(const Csv *csv)
{
    return csv->bytes_read;
}

/* An apostrophe keeps a spreadsheet from running a name as a formula. Where lists are split at
 * semicolons, each of those begins a cell too. */
void csv_append_text(GString *out, const char *name)
{
    g_autoptr(GString) safe = g_string_new(NULL);

    for (const char *p = name; *p; p++) {
        const char *first = p + strspn(p, " \"\t\r\n");
        if ((p == name || strchr(";\t\r\n", p[-1])) && *first && strchr("=+-@", *first))
            g_string_append_c(safe, '\'');
        g_string_append_c(safe, *p);
    }
    trace_append_field(out, safe->str);
}
