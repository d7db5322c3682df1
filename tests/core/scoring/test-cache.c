#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "scoring/cache.h"

#define FILES 6
#define PAGES 96

/* The same cache, a page at a time. */
typedef struct {
    gboolean held[FILES][PAGES], unused[FILES][PAGES];
    guint touched[FILES], clock;
    guint64 pages;
} Model;

static CacheResult model_read(Model *model, const GArray *extents, gboolean prefetch)
{
    CacheResult result = {0};

    for (guint i = 0; i < extents->len; i++) {
        Extent extent = g_array_index(extents, Extent, i);
        model->touched[extent.file] = ++model->clock;
        for (guint page = extent.first_page; page < extent.end_page; page++) {
            gboolean *held = &model->held[extent.file][page];
            gboolean *unused = &model->unused[extent.file][page];
            result.hit_pages += *held;
            result.missed_pages += !*held;
            result.prefetched_pages += *held && *unused && !prefetch;
            *unused = prefetch && (!*held || *unused);
            *held = TRUE;
        }
    }
    model->pages += result.missed_pages;
    return result;
}

static void model_evict(Model *model, guint file, guint64 keep_pages)
{
    for (guint page = PAGES; page-- > 0 && model->pages > keep_pages;) {
        model->pages -= model->held[file][page];
        model->held[file][page] = FALSE;
    }
}

static void model_shrink(Model *model, guint64 pages)
{
    for (guint time = 0; time <= model->clock && model->pages > pages; time++) {
        for (guint file = 1; file < FILES; file++) {
            if (model->touched[file] == time)
                model_evict(model, file, pages);
        }
    }
}

static GArray *random_extents(GRand *rand)
{
    GArray *extents = g_array_new(FALSE, FALSE, sizeof(Extent));

    for (guint file = 1; file < FILES; file++) {
        for (gint32 page = g_rand_int_range(rand, 0, 2 * PAGES); page < PAGES;) {
            Extent extent = {file, (guint32)page, (guint32)g_rand_int_range(rand, page, PAGES) + 1};
            g_array_append_val(extents, extent);
            page = (gint32)extent.end_page + g_rand_int_range(rand, 0, 4);
        }
    }
    return extents;
}

static void it_agrees_with_a_model_that_keeps_every_page(void **state)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(3);
    g_autoptr(PageCache) cache = cache_new();
    Model model = {0};

    for (int step = 0; step < 3000; step++) {
        g_autoptr(GArray) extents = random_extents(rand);
        gboolean prefetch = g_rand_boolean(rand);
        guint64 capacity = (guint64)g_rand_int_range(rand, 0, FILES * PAGES);
        guint dropped = (guint)g_rand_int_range(rand, 1, 8 * FILES);
        CacheResult expected = model_read(&model, extents, prefetch);
        CacheResult result = cache_read(cache, extents, prefetch);

        assert_memory_equal(&result, &expected, sizeof result);
        cache_shrink(cache, capacity);
        model_shrink(&model, capacity);
        cache_drop_file(cache, dropped);
        if (dropped < FILES)
            model_evict(&model, dropped, 0);
        /* If the cache counted more pages than it has, this would evict some. If it counted
         * fewer, the shrinking above would have kept too many. Later reads show either. */
        cache_shrink(cache, model.pages);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_agrees_with_a_model_that_keeps_every_page),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
