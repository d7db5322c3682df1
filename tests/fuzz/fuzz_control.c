/* Any request is refused with a cause, or decodes to words that survive encoding and are inert
 * wherever the daemon repeats them. */
#include <stdint.h>

#include "server/protocol.h"
#include "util/text.h"

static void assert_inert(const char *word)
{
    g_autofree char *shown = text_inert(word);

    g_assert_true(g_utf8_validate(shown, -1, NULL));
    for (const char *p = shown; *p; p = g_utf8_next_char(p))
        g_assert_false(g_unichar_iscntrl(g_utf8_get_char(p)));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(GError) error = NULL;
    g_auto(GStrv) words = request_decode((const char *)data, size, &error);

    if (!words) {
        g_assert_nonnull(error);
        return 0;
    }
    g_assert_nonnull(words[0]);
    g_assert_cmpuint(g_strv_length(words), <=, REQUEST_MAX_WORDS);
    for (char **word = words; *word; word++)
        assert_inert(*word);

    g_autofree char *line = request_encode((const char *const *)words);
    g_assert_true(strchr(line, '\n') == line + strlen(line) - 1);
    g_auto(GStrv) again = request_decode(line, strlen(line) - 1, &error);
    g_assert_no_error(error);
    g_assert_cmpstrv(words, again);
    return 0;
}
