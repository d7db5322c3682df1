#include "config/document.h"

#include "util/error.h"
#include "util/log.h"
#include "util/text.h"

/* How many characters of a long line are shown on each side of the fault. */
#define EXCERPT_REACH 60

static void node_free(gpointer data)
{
    Node *node = data;

    g_free(node->text);
    g_ptr_array_unref(node->children);
    g_free(node);
}

Node *node_new(Document *document, NodeType type, const char *text, Place place)
{
    Node *node = g_new(Node, 1);

    *node = (Node){type, place, g_strdup(text), g_ptr_array_new(), 1};
    g_ptr_array_add(document->nodes, node);
    return node;
}

Document *document_new(const char *name)
{
    Document *document = g_new0(Document, 1);

    document->name = text_inert(name);
    document->nodes = g_ptr_array_new_with_free_func(node_free);
    return document;
}

void document_free(Document *document)
{
    g_free(document->name);
    g_free(document->text);
    g_ptr_array_unref(document->nodes);
    g_free(document);
}

static gboolean continues_character(char byte)
{
    return ((guchar)byte & 0xc0) == 0x80;
}

Place place_at_offset(const Document *document, gsize offset)
{
    Place place = {document, 1, 1};

    for (gsize i = 0; i < offset && document->text[i]; i++) {
        if (document->text[i] == '\n')
            place = (Place){document, place.line + 1, 1};
        else if (!continues_character(document->text[i]))
            place.column++;
    }
    return place;
}

static const char *skip_characters(const char *text, guint count)
{
    for (; count > 0 && *text && *text != '\n'; count--) {
        do
            text++;
        while (continues_character(*text));
    }
    return text;
}

static char *inert_span(const char *start, const char *end)
{
    g_autofree char *span = g_strndup(start, (gsize)(end - start));

    return text_inert(g_strdelimit(span, "\t", ' '));
}

static char *excerpt(Place place)
{
    const char *line = place.document->text;

    for (guint number = 1; number < place.line && *line; line++)
        number += *line == '\n';
    guint hidden = place.column > EXCERPT_REACH ? place.column - EXCERPT_REACH : 0;
    const char *start = skip_characters(line, hidden);
    const char *fault = skip_characters(line, place.column - 1);
    g_autofree char *before = inert_span(start, fault);
    g_autofree char *after = inert_span(fault, skip_characters(fault, EXCERPT_REACH));

    if (!*before && !*after)
        return g_strdup("");
    return g_strdup_printf("\n    %s%s\n    %*s^", before, after, (int)g_utf8_strlen(before, -1),
                           "");
}

/* Text pasted from a web page has these, and nothing shows them. A parser may stumble a line late.
 */
static const char *no_break_hint(Place place)
{
    const char *text = place.document->text;
    guint line = 1;

    for (; *text && line <= place.line; line += *text++ == '\n') {
        if (line + 1 >= place.line && g_str_has_prefix(text, "\xc2\xa0"))
            return line == place.line ? "; this line has a no-break space (U+00A0)"
                                      : "; the line before has a no-break space (U+00A0)";
    }
    return "";
}

gboolean fail_at(GError **error, Place place, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *cause = g_strdup_vprintf(format, args);
    va_end(args);
    g_autofree char *inert = text_inert(cause);
    g_autofree char *line = excerpt(place);
    g_set_error(error, CORE_ERROR, CORE_ERROR_WITH_EXCERPT, "%s:%u:%u: %s%s%s",
                place.document->name, place.line, place.column, inert, no_break_hint(place), line);
    return FALSE;
}

void warn_at(Place place, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *cause = g_strdup_vprintf(format, args);
    va_end(args);
    log_warning("%s:%u:%u: %s", place.document->name, place.line, place.column, cause);
}
