/* Any bytes are refused with a cause, or are a profile that can be used and written back. */
#include "config/config.h"
#include "profile/format.h"

static void check_applied(const ProfileApp *from)
{
    g_autoptr(Catalog) catalog = catalog_new();
    App *app = catalog_add_app(catalog, "app", 0);
    char *no_rules[] = {NULL};

    profile_apply(from, app, catalog, &(ProfileUse){"/root", no_rules});
    g_assert_cmpuint(app->footprint.entry_count, ==, from->entries->len);
    for (guint i = 0; i < app->footprint.entry_count; i++) {
        const Entry *entry = &app->footprint.entries[i];
        const Range *ranges = entry_ranges(&app->footprint, entry);
        g_autofree char *plain =
            g_canonicalize_filename(catalog_file(catalog, entry->file)->path, "/");

        g_assert_true(g_str_equal(plain, "/root") || g_str_has_prefix(plain, "/root/"));
        g_assert_true(i == 0 || entry[-1].file < entry->file);
        for (guint r = 0; r < entry->range_count; r++) {
            g_assert_cmpuint(ranges[r].first_page, <, ranges[r].end_page);
            g_assert_true(r == 0 || ranges[r - 1].end_page <= ranges[r].first_page);
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Profile) start = profile_parse_start((const char *)data, size);
    g_autoptr(Profile) profile = profile_parse((const char *)data, size, "input", &error);

    g_assert_true(!profile != !error);
    g_assert_true(!start || start->len == 1);
    if (!profile)
        return 0;
    for (guint i = 0; i < profile->len; i++)
        check_applied(profile->pdata[i]);

    g_autoptr(GString) text = profile_to_text(profile);
    g_autoptr(Profile) again = profile_parse(text->str, text->len, "output", &error);
    g_assert_no_error(error);
    g_autoptr(GString) text_again = profile_to_text(again);
    g_assert_cmpstr(text->str, ==, text_again->str);
    return 0;
}
