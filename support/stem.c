#include "stem.h"

#include <string.h>

#define DIGITS "0123456789"
/* Git's short commit ids, and the names of store paths and layers. */
#define SHORTEST_HEX_HASH 7
#define SHORTEST_HASH 24
/* As in 1.0-alpha2. */
#define LONGEST_TAG 5

static gsize word_length(const char *text)
{
    gsize length = 0;

    while (g_ascii_isalnum(text[length]))
        length++;
    return length;
}

static gboolean is_hash(const char *word, gsize length)
{
    if (length < SHORTEST_HEX_HASH || strcspn(word, DIGITS) >= length)
        return FALSE;
    return length >= SHORTEST_HASH ||
           (strspn(word, DIGITS "abcdef") == length && strspn(word, DIGITS) < length);
}

/* Takes the digits at the start, and all that continues them, as in 1.2.3-rc1+deb12u2. */
static gsize version_length(const char *text, gboolean *is_dotted)
{
    const char *end = text + strspn(text, DIGITS);

    *is_dotted = FALSE;
    for (;;) {
        const char *next = end + (*end && strchr("._+~-", *end));
        for (guint i = 0; *is_dotted && i < LONGEST_TAG && g_ascii_islower(*next); i++)
            next++;
        if (!g_ascii_isdigit(*next))
            return (gsize)(end - text);
        *is_dotted |= *end == '.';
        end = next + strspn(next, DIGITS);
    }
}

/* Digits in a word, as in sha256sum, are no version. But v2 is one, and so is a Snap's x2. */
static gboolean stands_alone(const char *word, const char *digits, gsize length)
{
    return !g_ascii_isalnum(digits[length]) &&
           (digits == word || (digits == word + 1 && strchr("vx", *word)));
}

/* Takes what begins at `next`, within the word that begins at `word`. */
static VersionKind classify(const char *word, const char *next, gsize *length)
{
    gboolean is_dotted = FALSE;

    *length = next == word ? word_length(word) : 0;
    if (is_hash(word, *length))
        return VERSION_HASH;
    *length = 1;
    if (!g_ascii_isdigit(*next))
        return VERSION_NONE;

    *length = version_length(next, &is_dotted);
    if (is_dotted)
        return VERSION_DOTTED;
    if (stands_alone(word, next, *length) && !g_str_has_prefix(word, "x86"))
        return VERSION_NUMBER;
    return VERSION_NONE;
}

/* `stem` may be NULL. */
static VersionKind scan(const char *text, GString *stem)
{
    VersionKind strongest = VERSION_NONE;
    gsize length = 0;

    for (const char *next = text, *word = text; *next; next += length) {
        VersionKind kind = classify(word, next, &length);
        strongest = MAX(strongest, kind);
        if (stem && kind == VERSION_NONE)
            g_string_append_len(stem, next, (gssize)length);
        else if (stem)
            g_string_append_c(stem, STEM_MARK);
        if (!g_ascii_isalnum(*next))
            word = next + 1;
    }
    return strongest;
}

char *stem_of(const char *text, VersionKind *kind)
{
    GString *stem = g_string_new(NULL);
    VersionKind strongest = scan(text, stem);

    if (kind)
        *kind = strongest;
    return g_string_free(stem, FALSE);
}

VersionKind stem_kind(const char *text)
{
    return strpbrk(text, DIGITS) ? scan(text, NULL) : VERSION_NONE;
}

gboolean stem_is_shared(const char *first, const char *second)
{
    g_autofree char *first_stem = stem_of(first, NULL);
    g_autofree char *second_stem = stem_of(second, NULL);

    return g_str_equal(first_stem, second_stem);
}

guint stem_hash(const char *text)
{
    g_autofree char *stem = stem_of(text, NULL);

    return g_str_hash(stem) | 1;
}
