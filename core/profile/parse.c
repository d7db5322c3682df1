/* From untrusted text to a profile. */
#include <limits.h>
#include <string.h>

#include "config/source.h"
#include "profile/format.h"
#include "util/error.h"
#include "util/text.h"

#define BLANKS " \t"
#define LAST_PAGE (G_MAXUINT32 - 2)

typedef struct {
    Profile *profile;
    ProfileApp *app;   /* the last one */
    GHashTable *paths; /* the set of its entries' */
    char *rest;        /* of the line */
    guint64 line;
    guint64 promised_apps; /* by an `apps` line, or 0 */
    gboolean has_header, has_ended;
} Parser;

/* ---- Words ---- */

/* NULL at the end of the line, or at a comment. */
static char *take_word(Parser *parser)
{
    char *word = parser->rest + strspn(parser->rest, BLANKS);

    if (!*word || *word == '#')
        return NULL;
    parser->rest = word + strcspn(word, BLANKS);
    if (*parser->rest)
        *parser->rest++ = '\0';
    return word;
}

static gboolean fail_at_word(GError **error, const char *expected, const char *word)
{
    if (!word)
        return fail(error, "%s is missing", expected);

    g_autofree char *start = g_strndup(word, 80);
    g_autofree char *shown = text_inert(start);
    return fail(error, "expected %s, not '%s'", expected, shown);
}

static gboolean take_number(Parser *parser, const char *what, guint64 least, guint64 most,
                            guint64 *number, GError **error)
{
    const char *word = take_word(parser);

    if (word && g_ascii_string_to_unsigned(word, 10, least, most, number, NULL))
        return TRUE;
    g_autofree char *expected =
        g_strdup_printf("%s from %" G_GUINT64_FORMAT " to %" G_GUINT64_FORMAT, what, least, most);
    return fail_at_word(error, expected, word);
}

static char *take_escaped(Parser *parser, const char *what, GError **error)
{
    char *word = take_word(parser);

    if (!word)
        fail_at_word(error, what, NULL);
    else if (!text_decode_word(word))
        fail(error, "%s has a %% that begins no escape; write %%25 for the sign itself", what);
    else if (strlen(word) >= PATH_MAX)
        fail(error, "%s is over the limit of %d bytes", what, PATH_MAX - 1);
    else
        return word;
    return NULL;
}

/* Any other could leave the root that it is put under, or get round a prefix rule. */
static gboolean is_plain_path(const char *path)
{
    g_autofree char *plain = path[0] == '/' ? g_canonicalize_filename(path, "/") : NULL;

    return plain && g_str_equal(plain, path) && path[1] != '/';
}

/* The middle of the phase. */
static guint16 order_of(guint64 phase)
{
    return (guint16)((2 * phase + 1) * (ORDER_LAST + 1) / (2 * (guint64)PROFILE_PHASES));
}

/* ---- Lines ---- */

static gboolean parse_header(Parser *parser, const char *keyword, GError **error)
{
    guint64 version = 0;

    if (!g_str_equal(keyword, "preload-profile"))
        return fail(error, "this is no profile: it does not begin with 'preload-profile'");
    if (!take_number(parser, "a version", 1, G_MAXINT, &version, error))
        return FALSE;
    if (version > PROFILE_VERSION)
        return fail(error, "it has format version %u, and this preload reads up to version %d",
                    (guint)version, PROFILE_VERSION);
    parser->has_header = TRUE;
    return TRUE;
}

static gboolean parse_count(Parser *parser, GError **error)
{
    return take_number(parser, "a number of apps", 0, PROFILE_MAX_APPS, &parser->promised_apps,
                       error);
}

static gboolean parse_app(Parser *parser, GError **error)
{
    const char *name = take_escaped(parser, "the app's name", error);

    if (!name)
        return FALSE;
    if (parser->profile->len == PROFILE_MAX_APPS)
        return fail(error, "it has more than the limit of %d apps", PROFILE_MAX_APPS);
    if (name[0] == '/' ? strstr(name, "/../") != NULL : !text_is_name(name, "."))
        return fail_at_word(error, "an absolute path or a plain word as the app's name", name);
    if (profile_find_app(parser->profile, name))
        return fail_at_word(error, "each app only once", name);

    const char *mark = take_word(parser);
    if (mark && !g_str_equal(mark, "ahead"))
        return fail_at_word(error, "'ahead' or nothing after the name, whose spaces are %20", mark);
    parser->app = profile_add_app(parser->profile, name);
    parser->app->is_ahead = mark != NULL;
    g_hash_table_remove_all(parser->paths);
    return TRUE;
}

static gboolean parse_seen(Parser *parser, GError **error)
{
    const char *word = take_word(parser);

    for (guint i = 0; word && i < G_N_ELEMENTS(trace_detail_words); i++) {
        if (g_str_equal(word, trace_detail_words[i])) {
            parser->app->detail = i;
            return TRUE;
        }
    }
    return fail_at_word(error, "maps, opens or reads", word);
}

static gboolean parse_name(Parser *parser, GError **error)
{
    GArray *entries = parser->app->entries;
    const char *path = take_escaped(parser, "the path", error);
    guint64 phase = 0;

    if (!path)
        return FALSE;
    if (!is_plain_path(path))
        return fail_at_word(error, "an absolute path with no '.', '..' or spare '/'", path);
    if (g_hash_table_contains(parser->paths, path))
        return fail_at_word(error, "each path only once in an app", path);
    if (entries->len == LAUNCH_MAX_FILES)
        return fail(error, "the app has more than the limit of %d paths", LAUNCH_MAX_FILES);
    if (!take_number(parser, "a phase", 0, PROFILE_PHASES - 1, &phase, error))
        return FALSE;

    ProfileEntry entry = {
        .path = g_strdup(path), .order = order_of(phase), .first_range = parser->app->ranges->len};
    g_array_append_val(entries, entry);
    g_hash_table_add(parser->paths, entry.path);
    return TRUE;
}

static ProfileEntry *last_entry(const Parser *parser)
{
    return profile_entry(parser->app, parser->app->entries->len - 1);
}

static gboolean parse_list(Parser *parser, GError **error)
{
    if (!parse_name(parser, error))
        return FALSE;
    last_entry(parser)->is_listed = TRUE;
    return TRUE;
}

/* Takes the number after `sign`, if the text goes on with that sign and a digit. */
static void take_part(const char **text, char sign, guint64 *number)
{
    char *end = NULL;

    if (**text != sign || !g_ascii_isdigit((*text)[1]))
        return;
    *number = g_ascii_strtoull(*text + 1, &end, 10);
    *text = end;
}

static gboolean parse_range(const char *word, guint16 order, Range *range)
{
    char *end = NULL;
    guint64 first = g_ascii_strtoull(word, &end, 10);
    const char *rest = end;
    guint64 last = first;
    guint64 phase = (guint64)order * PROFILE_PHASES / (ORDER_LAST + 1);

    take_part(&rest, '-', &last);
    take_part(&rest, '@', &phase);
    if (!g_ascii_isdigit(*word) || *rest || first > last || last > LAST_PAGE ||
        phase >= PROFILE_PHASES)
        return FALSE;
    *range = (Range){(guint32)first, (guint32)last + 1, 1, order_of(phase)};
    return TRUE;
}

static gboolean parse_read(Parser *parser, GError **error)
{
    GArray *ranges = parser->app->ranges;
    guint32 end_page = 0;

    if (!parse_name(parser, error))
        return FALSE;
    ProfileEntry *entry = last_entry(parser);
    if (!take_number(parser, "a size", 0, G_MAXINT64, &entry->size_bytes, error))
        return FALSE;

    for (const char *word; (word = take_word(parser)); entry->range_count++) {
        Range range;
        if (!parse_range(word, entry->order, &range))
            return fail_at_word(error, "pages such as 7, 7-12 or 7-12@3", word);
        if (range.first_page < end_page)
            return fail_at_word(error, "pages in rising order", word);
        if (ranges->len == LAUNCH_MAX_RANGES)
            return fail(error, "the app has more than the limit of %d ranges", LAUNCH_MAX_RANGES);
        g_array_append_val(ranges, range);
        end_page = range.end_page;
    }
    return entry->range_count > 0 || fail_at_word(error, "a range of pages", NULL);
}

static gboolean parse_blocks(Parser *parser, GError **error)
{
    guint64 mount = 0, first_page = 0, pages = 0;

    if (!take_number(parser, "a mount's number", 0, G_MAXUINT32, &mount, error) ||
        !take_number(parser, "a page", 0, METADATA_LAST_PAGE, &first_page, error) ||
        !take_number(parser, "a count of pages", 1, METADATA_MAX_PAGES, &pages, error))
        return FALSE;
    if (parser->app->blocks->len == METADATA_MAX_RANGES)
        return fail(error, "the app has more than the limit of %d blocks", METADATA_MAX_RANGES);

    MetadataRange range = {first_page, (guint32)pages, (guint32)mount};
    g_array_append_val(parser->app->blocks, range);
    return TRUE;
}

static gboolean parse_end(Parser *parser, GError **error)
{
    parser->has_ended = TRUE;
    if (parser->promised_apps > 0 && parser->promised_apps != parser->profile->len)
        return fail(error, "its 'apps' line says %u, and it has %u", (guint)parser->promised_apps,
                    parser->profile->len);
    return TRUE;
}

static gboolean parse_keyword(Parser *parser, const char *keyword, GError **error)
{
    static const struct {
        const char *keyword;
        gboolean needs_app;
        gboolean (*parse)(Parser *parser, GError **error);
    } lines[] = {
        {"read", TRUE, parse_read},     {"name", TRUE, parse_name}, {"list", TRUE, parse_list},
        {"blocks", TRUE, parse_blocks}, {"seen", TRUE, parse_seen}, {"app", FALSE, parse_app},
        {"apps", FALSE, parse_count},   {"end", FALSE, parse_end},
    };

    if (!parser->has_header)
        return parse_header(parser, keyword, error);
    if (parser->has_ended)
        return fail_at_word(error, "nothing after 'end'", keyword);
    for (guint i = 0; i < G_N_ELEMENTS(lines); i++) {
        if (!g_str_equal(keyword, lines[i].keyword))
            continue;
        if (lines[i].needs_app && !parser->app)
            return fail_at_word(error, "an 'app' line first", keyword);
        return lines[i].parse(parser, error);
    }
    return fail_at_word(error, "app, apps, seen, read, name, list, blocks or end", keyword);
}

static gboolean parse_line(Parser *parser, GError **error)
{
    const char *keyword = take_word(parser);

    if (!keyword)
        return TRUE;
    if (!parse_keyword(parser, keyword, error))
        return FALSE;
    const char *extra = take_word(parser);
    return !extra || fail_at_word(error, "the end of the line", extra);
}

/* ---- Files ---- */

static gboolean parse_lines(Parser *parser, char *text, GError **error)
{
    g_autoptr(GHashTable) paths = g_hash_table_new(g_str_hash, g_str_equal);

    parser->paths = paths;
    while (text && *text) {
        parser->line++;
        parser->rest = strsep(&text, "\n");
        if (!parse_line(parser, error))
            return FALSE;
    }
    return TRUE;
}

static gboolean check_end(const Parser *parser, const char *flaw, GError **error)
{
    if (flaw)
        return fail(error, "this is not the text of a profile: %s", flaw);
    if (!parser->has_header)
        return fail(error, "this is no profile: it is empty");
    return parser->has_ended || fail(error, "it has been cut short: its last line is not 'end'");
}

/* Drops a last line that has no end. */
static void keep_whole_lines(char *text)
{
    char *end = strrchr(text, '\n');

    *(end ? end + 1 : text) = '\0';
}

Profile *profile_parse(const char *bytes, gsize length, const char *origin, GError **error)
{
    g_autoptr(Profile) profile = profile_new();
    Parser parser = {profile};
    const char *flaw = NULL;

    if (length > PROFILE_MAX_BYTES) {
        fail(error, "%s is over the limit of %zu MiB", origin, PROFILE_MAX_BYTES >> 20);
        return NULL;
    }
    g_autofree char *text = source_decode(bytes, length, &flaw);
    if (flaw)
        keep_whole_lines(text);
    if (parse_lines(&parser, text, error) && check_end(&parser, flaw, error))
        return g_steal_pointer(&profile);

    gboolean is_at_flaw = flaw && error && strstr((*error)->message, flaw);
    g_prefix_error(error, "%s:%" G_GUINT64_FORMAT ": ", origin, MAX(parser.line + is_at_flaw, 1));
    return NULL;
}

Profile *profile_parse_bytes(GBytes *bytes, const char *origin, GError **error)
{
    gsize length = 0;
    const char *text = g_bytes_get_data(bytes, &length);

    return profile_parse(text ? text : "", length, origin, error);
}

Profile *profile_parse_start(const char *bytes, gsize length)
{
    g_autoptr(Profile) profile = profile_new();
    Parser parser = {profile};
    const char *flaw = NULL;
    g_autofree char *text = source_decode(bytes, length, &flaw);

    keep_whole_lines(text);
    if (parse_lines(&parser, text, NULL) && parser.promised_apps == 1 && profile->len == 1)
        return g_steal_pointer(&profile);
    return NULL;
}
