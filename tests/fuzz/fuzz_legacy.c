/* Any bytes import to a catalog whose footprints are well formed. */
#include "state/legacy.h"
#include "util/log.h"

static void check_footprint(const Footprint *footprint)
{
    preload_file_id previous = 0;

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        const Range *ranges = entry_ranges(footprint, entry);

        g_assert_cmpuint(entry->file, >, previous);
        previous = entry->file;
        for (guint r = 0; r < entry->range_count; r++) {
            g_assert_cmpuint(ranges[r].first_page, <, ranges[r].end_page);
            g_assert_true(r == 0 || ranges[r - 1].end_page <= ranges[r].first_page);
            g_assert_true(ranges[r].confidence >= 0 && ranges[r].confidence <= 1);
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(Config) config = config_new();
    g_autoptr(Pipeline) pipeline = pipeline_new(config);
    g_autoptr(GString) text = g_string_new_len((const char *)data, (gssize)size);
    guint damaged = 0;

    log_set_level(0);
    if (!legacy_detect(text->str) || !legacy_import(pipeline, text->str, size, &damaged, NULL))
        return 0;
    for (App *app = NULL; (app = catalog_next_app(pipeline->catalog, app ? app->id : 0));)
        check_footprint(&app->footprint);
    return 0;
}
