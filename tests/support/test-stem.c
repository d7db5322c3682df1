#include "stem.h"
#include "unit.h"

static void versions_share_a_stem(void **state)
{
    static const struct {
        const char *first, *second;
        VersionKind kind;
    } pairs[] = {
        {"/opt/app-1.2/bin/app", "/opt/app-1.10.3-rc1/bin/app", VERSION_DOTTED},
        {"libbig.so.1.2", "libbig.so.1.3.0", VERSION_DOTTED},
        {"python3.11", "python3.12", VERSION_DOTTED},
        {"App-1.0+deb12u1.AppImage", "App-2.0b3.AppImage", VERSION_DOTTED},
        {"/snap/editor/99/editor", "/snap/editor/100/editor", VERSION_NUMBER},
        {"/snap/editor/x1/editor", "/snap/editor/x2/editor", VERSION_NUMBER},
        {"0c5kq1zvwm8h3yl7xr2d9fbn4sga6jip-git-2.4", "zz9m2b7wq4hx1k8vd3ny6fcr5lsg0api-git-2.5",
         VERSION_HASH},
        {"stable/3fa9c01/files", "stable/b72e4d9/files", VERSION_HASH},
    };

    for (guint i = 0; i < G_N_ELEMENTS(pairs); i++) {
        assert_true(stem_is_shared(pairs[i].first, pairs[i].second));
        assert_int_equal(stem_kind(pairs[i].first), pairs[i].kind);
    }
}

static void digits_in_a_word_are_no_version(void **state)
{
    static const char *const names[] = {"sha256sum", "app1",  "python3",          "bzip2",
                                        "core22",    "7zip",  "x86_64-linux-gnu", "defaced",
                                        "",          "a.mp3", "\xff\xfe"};

    for (guint i = 0; i < G_N_ELEMENTS(names); i++) {
        g_autofree char *stem = stem_of(names[i], NULL);
        assert_string_equal(stem, names[i]);
        assert_int_equal(stem_kind(names[i]), VERSION_NONE);
    }
    assert_false(stem_is_shared("/opt/editor-1.2/app", "/opt/viewer-1.2/app"));
}

/* Surveys compare paths name by name. */
static void a_paths_stem_is_made_of_its_names_stems(void **state)
{
    static const char letters[] = "0123456789abfvx.-_+/";
    g_autoptr(GRand) rand = g_rand_new_with_seed(14);

    for (int round = 0; round < 20000; round++) {
        char path[32] = {0};
        for (int i = g_rand_int_range(rand, 1, sizeof path); i-- > 0;)
            path[i] = letters[g_rand_int_range(rand, 0, sizeof letters - 1)];
        g_auto(GStrv) names = g_strsplit(path, "/", -1);
        for (char **name = names; *name; name++) {
            g_autofree char *plain = *name;
            *name = stem_of(plain, NULL);
        }
        g_autofree char *joined = g_strjoinv("/", names);
        g_autofree char *stem = stem_of(path, NULL);
        assert_string_equal(stem, joined);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(versions_share_a_stem),
        cmocka_unit_test(digits_in_a_word_are_no_version),
        cmocka_unit_test(a_paths_stem_is_made_of_its_names_stems),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
