#include "unit.h"

#include "catalog/file-version.h"

static void each_change_is_judged_by_inode_place_and_size(void **state)
{
    static const struct {
        const char *change;
        FileVersion before, now;
        gboolean replaced;
    } cases[] = {
        {"written to", {1, 7, 100, {5, 6}}, {2, 7, 100, {5, 6}}, FALSE},
        {"appended to", {1, 7, 100, {5, 6}}, {2, 7, 150, {5, 6}}, FALSE},
        {"header copied on write", {1, 7, 100, {5, 6}}, {2, 7, 100, {8, 6}}, FALSE},
        {"written back at last", {1, 7, 100, {0, 0}}, {2, 7, 100, {5, 6}}, FALSE},
        {"empty and touched", {1, 7, 0, {0, 0}}, {2, 7, 0, {0, 0}}, FALSE},
        {"renamed over", {1, 7, 100, {5, 6}}, {2, 9, 100, {5, 6}}, TRUE},
        {"rewritten elsewhere", {1, 7, 100, {5, 6}}, {2, 7, 100, {8, 9}}, TRUE},
        {"rewritten and not yet written back", {1, 7, 100, {5, 6}}, {2, 7, 100, {0, 0}}, TRUE},
        {"halved", {1, 7, 100, {5, 6}}, {2, 7, 50, {5, 0}}, TRUE},
        {"doubled", {1, 7, 100, {0, 0}}, {2, 7, 200, {0, 0}}, TRUE},
    };

    for (guint i = 0; i < G_N_ELEMENTS(cases); i++) {
        if (version_was_replaced(&cases[i].before, &cases[i].now) != cases[i].replaced)
            fail_msg("a file that was %s is misjudged", cases[i].change);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_change_is_judged_by_inode_place_and_size),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
