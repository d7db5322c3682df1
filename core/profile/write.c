/* From a profile to its text. */
#include <string.h>

#include "profile/format.h"
#include "util/text.h"

static guint phase_of(guint16 order)
{
    return (guint)order * PROFILE_PHASES / (ORDER_LAST + 1);
}

static int compare_apps(gconstpointer first, gconstpointer second)
{
    return strcmp((*(ProfileApp *const *)first)->name, (*(ProfileApp *const *)second)->name);
}

static int compare_entries(gconstpointer first, gconstpointer second)
{
    return strcmp(((const ProfileEntry *)first)->path, ((const ProfileEntry *)second)->path);
}

/* Neighbouring ranges of one phase become one. */
static void write_ranges(GString *text, const ProfileApp *app, const ProfileEntry *entry)
{
    for (guint i = 0; i < entry->range_count;) {
        const Range *first = profile_range(app, entry, i);
        guint32 end_page = first->end_page;

        for (i++; i < entry->range_count; i++) {
            const Range *next = profile_range(app, entry, i);
            if (next->first_page != end_page || phase_of(next->order) != phase_of(first->order))
                break;
            end_page = next->end_page;
        }
        g_string_append_printf(text, " %u", first->first_page);
        if (end_page - first->first_page > 1)
            g_string_append_printf(text, "-%u", end_page - 1);
        if (phase_of(first->order) != phase_of(entry->order))
            g_string_append_printf(text, "@%u", phase_of(first->order));
    }
}

static void write_entry(GString *text, const ProfileApp *app, const ProfileEntry *entry)
{
    if (entry->range_count > 0)
        g_string_append(text, "read ");
    else
        g_string_append(text, entry->is_listed ? "list " : "name ");
    text_append_word(text, entry->path);
    g_string_append_printf(text, " %u", phase_of(entry->order));
    if (entry->range_count > 0) {
        g_string_append_printf(text, " %" G_GUINT64_FORMAT, entry->size_bytes);
        write_ranges(text, app, entry);
    }
    g_string_append_c(text, '\n');
}

static void write_app(GString *text, const ProfileApp *app)
{
    g_string_append(text, "\napp ");
    text_append_word(text, app->name);
    g_string_append_printf(text, "%s\nseen %s\n", app->is_ahead ? " ahead" : "",
                           trace_detail_words[app->detail]);
    g_array_sort(app->entries, compare_entries);
    for (guint i = 0; i < app->entries->len; i++)
        write_entry(text, app, profile_entry(app, i));
    for (guint i = 0; i < app->blocks->len; i++) {
        const MetadataRange *range = &g_array_index(app->blocks, MetadataRange, i);
        g_string_append_printf(text, "blocks %u %" G_GUINT64_FORMAT " %u\n", range->mount_hash,
                               range->first_page, range->pages);
    }
}

GString *profile_to_text(Profile *profile)
{
    GString *text = g_string_new(NULL);

    g_string_printf(text, "preload-profile %d\napps %u\n", PROFILE_VERSION, profile->len);
    g_ptr_array_sort(profile, compare_apps);
    for (guint i = 0; i < profile->len; i++)
        write_app(text, profile->pdata[i]);
    return g_string_append(text, "\nend\n");
}
