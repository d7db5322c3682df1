/* The lines, with tabs between the fields:
 *
 *     PRELOAD  version  model_time
 *     MAP      seq  update_time  offset  length  -1  uri
 *     BADEXE   size  -1  uri
 *     EXE      seq  update_time  running_time  -1  uri
 *     EXEMAP   exe_seq  map_seq  probability
 *     MARKOV   a_seq  b_seq  time_both_running  mean_time_to_leave[4]  count[4][4]
 */
#include "state/legacy.h"

#include <limits.h>
#include <math.h>
#include <unistd.h>

#include "util/error.h"
#include "util/log.h"
#include "util/section.h"
#include "util/text.h"

enum {
    CHAIN_STATES = 4,
    CHAIN_COUNTS_AT = 1 + CHAIN_STATES,
    CHAIN_NUMBERS = CHAIN_COUNTS_AT + CHAIN_STATES * CHAIN_STATES,
    MAX_FIELDS = 2 + CHAIN_NUMBERS,
    /* 0.6.4 keeps a chain for each pair of apps, so it could not have run with many more. */
    MAX_EXES = 10000,
    MAX_MAPS = 500000,
    MAX_EXEMAPS = 2000000,
};

typedef struct {
    char *path;
    guint32 first_page, end_page;
} OldMap;

typedef struct {
    preload_file_id file;
    Range range;
} Piece;

typedef struct {
    App *app;
    GArray *pieces;
} OldExe;

typedef struct {
    Pipeline *pipeline;
    GHashTable *maps; /* seq -> OldMap */
    GHashTable *exes; /* seq -> OldExe */
    Section *section;
    double time_s;
} Import;

/* A line after its tag: numbers, and then perhaps a URI. */
typedef struct {
    double numbers[MAX_FIELDS];
    char *path;
} Fields;

static void old_map_free(gpointer data)
{
    g_free(((OldMap *)data)->path);
    g_free(data);
}

static void old_exe_free(gpointer data)
{
    g_array_unref(((OldExe *)data)->pieces);
    g_free(data);
}

/* 0.6.4 holds its counts and times in ints, and only file offsets are wider. */
static gboolean is_amount(double number)
{
    return number >= 0 && number <= G_MAXUINT32;
}

static gpointer seq_key(double seq)
{
    return is_amount(seq) && seq == floor(seq) ? GUINT_TO_POINTER((guint)seq) : NULL;
}

static gboolean read_map(Import *import, Fields *fields)
{
    gpointer seq = seq_key(fields->numbers[0]);
    double offset = fields->numbers[2], length = fields->numbers[3];
    double end_page = ceil((offset + length) / PAGE_BYTES);

    if (!seq || g_hash_table_contains(import->maps, seq) || offset < 0 || length < 1 ||
        !is_amount(end_page))
        return FALSE;

    OldMap *map = g_new(OldMap, 1);
    *map = (OldMap){g_strdup(fields->path), (guint32)(offset / PAGE_BYTES), (guint32)end_page};
    g_hash_table_insert(import->maps, seq, map);
    return TRUE;
}

/* A program that was too small. 0.6.4 too looks at each afresh when it starts. */
static gboolean read_bad_exe(Import *import, Fields *fields)
{
    return TRUE;
}

static gboolean read_exe(Import *import, Fields *fields)
{
    Catalog *catalog = import->pipeline->catalog;
    gpointer seq = seq_key(fields->numbers[0]);
    double running_s = fields->numbers[2];

    if (!seq || g_hash_table_contains(import->exes, seq) || !is_amount(running_s) ||
        catalog_find_app(catalog, fields->path))
        return FALSE;

    OldExe *exe = g_new(OldExe, 1);
    *exe = (OldExe){catalog_add_app(catalog, fields->path, 0),
                    g_array_new(FALSE, FALSE, sizeof(Piece))};
    exe->app->starts = 1;
    g_hash_table_insert(import->exes, seq, exe);

    import->time_s = MAX(import->time_s, running_s);
    const struct preload_value values[] = {VALUE_APP(exe->app->id), VALUE_NUMBER(running_s),
                                           VALUE_NUMBER(import->time_s)};
    section_add(import->section, PRELOAD_IMPORTED_APP, values, G_N_ELEMENTS(values));
    return TRUE;
}

static gboolean read_exe_map(Import *import, Fields *fields)
{
    OldExe *exe = g_hash_table_lookup(import->exes, seq_key(fields->numbers[0]));
    const OldMap *map = g_hash_table_lookup(import->maps, seq_key(fields->numbers[1]));
    double probability = fields->numbers[2];

    if (!exe || !map || probability < 0 || probability > 1)
        return FALSE;

    Piece piece = {catalog_intern_file(import->pipeline->catalog, map->path)->id,
                   {map->first_page, map->end_page, (float)probability, 0}};
    g_array_append_val(exe->pieces, piece);
    return TRUE;
}

/* In a state, bit 0 is set while the first app runs, and bit 1 while the second does. */
static guint64 count_starts(const double *counts, guint bit)
{
    double starts = 0;

    for (guint from = 0; from < CHAIN_STATES; from++) {
        for (guint to = 0; to < CHAIN_STATES; to++)
            starts += !(from & bit) && (to & bit) ? counts[from * CHAIN_STATES + to] : 0;
    }
    return (guint64)starts;
}

static gboolean read_chain(Import *import, Fields *fields)
{
    const OldExe *a = g_hash_table_lookup(import->exes, seq_key(fields->numbers[0]));
    const OldExe *b = g_hash_table_lookup(import->exes, seq_key(fields->numbers[1]));
    const double *numbers = fields->numbers + 2;

    if (!a || !b || a == b)
        return FALSE;

    struct preload_value values[MAX_FIELDS] = {VALUE_APP(a->app->id), VALUE_APP(b->app->id)};
    for (guint i = 0; i < CHAIN_NUMBERS; i++) {
        if (!is_amount(numbers[i]))
            return FALSE;
        values[2 + i] = VALUE_NUMBER(numbers[i]);
    }
    section_add(import->section, PRELOAD_IMPORTED_PAIR, values, G_N_ELEMENTS(values));

    /* Starts are not stored, but an app's oldest chain has seen nearly all of them. */
    guint64 a_starts = count_starts(numbers + CHAIN_COUNTS_AT, 1);
    guint64 b_starts = count_starts(numbers + CHAIN_COUNTS_AT, 2);
    a->app->starts = MAX(a->app->starts, a_starts);
    b->app->starts = MAX(b->app->starts, b_starts);
    return TRUE;
}

static const struct LineKind {
    const char *tag;
    guint number_count;
    gboolean has_uri;
    gboolean (*read)(Import *import, Fields *fields);
    guint limit; /* 0 for none */
} line_kinds[] = {
    {"MAP", 5, TRUE, read_map, MAX_MAPS},      {"BADEXE", 2, TRUE, read_bad_exe},
    {"EXE", 4, TRUE, read_exe, MAX_EXES},      {"EXEMAP", 3, FALSE, read_exe_map, MAX_EXEMAPS},
    {"MARKOV", MAX_FIELDS, FALSE, read_chain},
};

static gboolean parse_number(const char *field, double *number)
{
    char *end = NULL;

    if (!field)
        return FALSE;
    *number = g_ascii_strtod(field, &end);
    return end != field && !*end && isfinite(*number);
}

static gboolean read_fields(Import *import, const struct LineKind *kind, char *rest)
{
    Fields fields = {0};

    for (guint i = 0; i < kind->number_count; i++) {
        if (!parse_number(strsep(&rest, "\t"), &fields.numbers[i]))
            return FALSE;
    }
    if (!kind->has_uri)
        return !rest && kind->read(import, &fields);

    /* A URI has no tab, so one that does has another line fused to it. */
    if (!rest || strchr(rest, '\t'))
        return FALSE;
    g_autofree char *path = g_filename_from_uri(rest, NULL, NULL);
    fields.path = path;
    return path && strlen(path) < PATH_MAX && kind->read(import, &fields);
}

static gboolean read_header(Import *import, char *rest)
{
    double time_s = 0;

    if (!strsep(&rest, "\t") || !parse_number(rest, &time_s) || !is_amount(time_s))
        return FALSE;
    import->time_s = MAX(import->time_s, time_s);
    return TRUE;
}

/* Tells a fork's own tag from one of 0.6.4's that was cut, or fused with the next. */
static gboolean is_foreign_tag(const char *tag)
{
    if (!text_is_name(tag, "") || tag[strspn(tag, G_CSET_A_2_Z "_")])
        return FALSE;
    for (gsize i = 0; i < G_N_ELEMENTS(line_kinds); i++) {
        if (g_str_has_suffix(line_kinds[i].tag, tag) || g_str_has_prefix(line_kinds[i].tag, tag))
            return FALSE;
        for (gsize cut = 1; cut <= strlen(line_kinds[i].tag) && cut < strlen(tag); cut++) {
            for (gsize next = 0; next < G_N_ELEMENTS(line_kinds); next++) {
                if (strncmp(tag, line_kinds[i].tag, cut) == 0 &&
                    g_str_equal(tag + cut, line_kinds[next].tag))
                    return FALSE;
            }
        }
    }
    return TRUE;
}

typedef enum {
    LINE_SOUND,
    LINE_DAMAGED,
    LINE_FOREIGN
} LineResult;

/* Leaves only the tag in `line`. */
static LineResult read_line(Import *import, char *line)
{
    char *rest = line;

    if (!*g_strchomp(line) || *line == '#')
        return LINE_SOUND;
    const char *tag = strsep(&rest, "\t");
    if (g_str_equal(tag, "PRELOAD"))
        return read_header(import, rest) ? LINE_SOUND : LINE_DAMAGED;
    for (gsize i = 0; i < G_N_ELEMENTS(line_kinds); i++) {
        if (g_str_equal(tag, line_kinds[i].tag))
            return read_fields(import, &line_kinds[i], rest) ? LINE_SOUND : LINE_DAMAGED;
    }
    return is_foreign_tag(tag) ? LINE_FOREIGN : LINE_DAMAGED;
}

static guint read_lines(Import *import, char *text, gsize length)
{
    const char *foreign_tag = NULL;
    guint damaged = 0, foreign = 0;

    for (char *line = text, *end; line < text + length; line = end + 1) {
        end = memchr(line, '\n', (gsize)(text + length - line));
        end = end ? end : text + length;
        *end = '\0';

        /* What follows a block of NULs may be a whole line. */
        char *hole = memrchr(line, '\0', (gsize)(end - line));
        line = hole ? hole + 1 : line;
        LineResult result = read_line(import, line);
        damaged += hole || result == LINE_DAMAGED;
        if (result == LINE_FOREIGN && foreign++ == 0)
            foreign_tag = line;
    }
    if (foreign)
        log_notice("skipped %u lines of the old state that a fork of preload added, such as %s",
                   foreign, foreign_tag);
    return damaged;
}

static int compare_pieces(gconstpointer left, gconstpointer right)
{
    const Piece *a = left, *b = right;

    if (a->file != b->file)
        return a->file < b->file ? -1 : 1;
    return (a->range.first_page > b->range.first_page) -
           (a->range.first_page < b->range.first_page);
}

/* Segments of one file share pages, whereas a footprint's ranges are disjoint. */
static void add_range(GArray *ranges, Range range)
{
    Range *last = ranges->len ? &g_array_index(ranges, Range, ranges->len - 1) : NULL;

    if (last && (range.first_page < last->end_page ||
                 (range.first_page == last->end_page && range.confidence == last->confidence))) {
        last->end_page = MAX(last->end_page, range.end_page);
        last->confidence = MAX(last->confidence, range.confidence);
    } else {
        g_array_append_val(ranges, range);
    }
}

static void finish_app(const Import *import, OldExe *exe)
{
    g_autoptr(GArray) ranges = g_array_new(FALSE, FALSE, sizeof(Range));
    Footprint *footprint = &exe->app->footprint;
    /* 0.6.4 did not record who ran what, and fetched with its own rights. */
    uid_t uid = geteuid();

    g_array_sort(exe->pieces, compare_pieces);
    const Piece *pieces = (const Piece *)(void *)exe->pieces->data;
    for (guint i = 0; i < exe->pieces->len;) {
        Entry entry = {.file = pieces[i].file, .uid = uid, .flags = ENTRY_IMPORTED};

        g_array_set_size(ranges, 0);
        for (; i < exe->pieces->len && pieces[i].file == entry.file; i++) {
            add_range(ranges, pieces[i].range);
            entry.confidence = MAX(entry.confidence, pieces[i].range.confidence);
        }
        entry.range_count = ranges->len;
        footprint_append(footprint, import->pipeline->catalog, entry,
                         (const Range *)(void *)ranges->data);
    }
    footprint->launches = 1;
    footprint->detail = DETAIL_MAPS;
    footprint->learned_wall_s = (double)g_get_real_time() / G_USEC_PER_SEC;

    /* The count that fading would have left, had the starts been evenly spread. */
    double memory_s = config_halflife_s(import->pipeline->config) / G_LN2;
    exe->app->weight =
        fmax(1, (double)exe->app->starts * memory_s / fmax(import->time_s, memory_s));
    exe->app->last_start_s = import->time_s;
    app_add_user(exe->app, uid);
}

static guint count_lines(const char *text, gsize length, const char *tag)
{
    g_autofree char *start = g_strconcat(tag, "\t", NULL);
    guint count = 0;

    for (const char *at = text;
         (at = memmem(at, length - (gsize)(at - text), start, strlen(start))); at++)
        count += at == text || at[-1] == '\n' || at[-1] == '\0';
    return count;
}

gboolean legacy_detect(const char *text)
{
    static const char *const openings[] = {"PRELOAD\t", "MAP\t"};

    /* The second line will do, in case the header is the line that was damaged. */
    for (guint looked = 0; text && looked < 2;) {
        for (gsize i = 0; i < G_N_ELEMENTS(openings); i++) {
            if (g_str_has_prefix(text, openings[i]))
                return TRUE;
        }
        looked += *text != '#';
        text = strchr(text, '\n');
        text = text ? text + 1 : NULL;
    }
    return FALSE;
}

gboolean legacy_import(Pipeline *pipeline, char *text, gsize length, guint *damaged, GError **error)
{
    for (gsize i = 0; i < G_N_ELEMENTS(line_kinds); i++) {
        const struct LineKind *kind = &line_kinds[i];

        if (kind->limit && count_lines(text, length, kind->tag) > kind->limit)
            return fail(error, "it has more than the limit of %u %s lines", kind->limit, kind->tag);
    }

    g_autoptr(GHashTable) maps = g_hash_table_new_full(NULL, NULL, NULL, old_map_free);
    g_autoptr(GHashTable) exes = g_hash_table_new_full(NULL, NULL, NULL, old_exe_free);
    Import import = {pipeline, maps, exes, section_new("core")};
    GHashTableIter iter;
    gpointer exe;

    *damaged = read_lines(&import, text, length);
    g_hash_table_iter_init(&iter, exes);
    while (g_hash_table_iter_next(&iter, NULL, &exe))
        finish_app(&import, exe);
    catalog_touch(pipeline->catalog);
    pipeline->clock.model_s = import.time_s;
    g_hash_table_insert(pipeline->sections, g_strdup(IMPORTED_SECTION), import.section);
    return TRUE;
}
