/* Learning the cost of decompression from synthetic batches. */
#include "machine/unpacking.h"
#include "unit.h"

#define S_PER_BYTE 30e-9

/* Fetches 400 MB from a mount on which threads are so many times faster, and counts their batches.
 */
static guint count_parallel_batches(Unpacking *unpacking, double speedup)
{
    guint count = 0;

    for (int i = 0; i < 100; i++) {
        gboolean is_parallel = unpacking_wants_parallel(unpacking);
        unpacking_add_batch(unpacking, is_parallel, 4e6,
                            4e6 * S_PER_BYTE / (is_parallel ? speedup : 1));
        count += is_parallel;
    }
    return count;
}

static void threads_are_used_only_where_they_help_and_never_lower_the_cost(void **state)
{
    Unpacking single = {0};
    Unpacking for_each_cpu = {0};

    assert_true(unpacking_s_per_byte(&single) == 0);
    assert_in_range(count_parallel_batches(&single, 1), 5, 12);
    assert_in_range(count_parallel_batches(&for_each_cpu, 4), 88, 95);
    assert_float_equal(unpacking_s_per_byte(&single) / S_PER_BYTE, 1, 1e-6);
    assert_float_equal(unpacking_s_per_byte(&for_each_cpu) / S_PER_BYTE, 1, 1e-6);
}

static void one_slow_page_does_not_make_a_mount_slow(void **state)
{
    Unpacking unpacking = {0};

    unpacking_add_batch(&unpacking, FALSE, 4096, 0.01);
    assert_true(unpacking_s_per_byte(&unpacking) < S_PER_BYTE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(threads_are_used_only_where_they_help_and_never_lower_the_cost),
        cmocka_unit_test(one_slow_page_does_not_make_a_mount_slow),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
