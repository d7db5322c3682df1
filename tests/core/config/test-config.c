#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "config/caps.h"
#include "from-bytes.h"

/* Parses `text` with a fetcher added on a last line, so that no real plugin is needed. */
static Config *parse(Loader *loader, const char *text, GError **error)
{
    g_autofree char *whole = g_strconcat(text, "\nfetcher: puller\n", NULL);

    return config_from_bytes("f.yaml", whole, strlen(whole), loader, error);
}

static Config *parse_sound(Loader *loader, const char *text)
{
    g_autoptr(GError) error = NULL;
    Config *config = parse(loader, text, &error);

    if (!config)
        fail_msg("%s\nwas refused: %s", text, error->message);
    return config;
}

static void assert_refused(Loader *loader, const char *text, const char *expected)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Config) config = parse(loader, text, &error);

    if (config || !strstr(error->message, expected))
        fail_msg("%.200s\nwanted: %s\ngot: %s", text, expected, config ? "" : error->message);
}

static void assert_setting(const Config *config, const InstanceConfig *instance, const char *name,
                           const char *expected)
{
    g_autofree char *text = config_lookup(config, instance, name);

    assert_string_equal(text, expected);
}

static void defaults_are_those_of_the_thesis(void **state)
{
    g_autoptr(Config) config = config_new();

    assert_true(config->cycle_s == 20 && config->halflife_h == 168);
    assert_int_equal(config->minsize_bytes, 2000000);
    assert_int_equal(config->memtotal_percent, -10);
    assert_int_equal(config->memfree_percent, 100);
    assert_int_equal(config->memcached_percent, 30);
    assert_true(config->doscan && config->dopredict);
    assert_int_equal(config->autosave_s, 3600);
}

static void defaults_learn_programs_wherever_they_are_installed(void **state)
{
    static const char *const taken[] = {
        "/usr/sbin/x",        "/nix/store/a-b/bin/x", "/opt/My App/x",       "/snap/x/1/x",
        "/var/lib/flatpak/x", "/home/u/.local/bin/x", "/run/media/u/disk/x", "/tmpl/x"};
    static const char *const left[] = {"/dev/shm/x", "/proc/1/exe", "/sys/x",
                                       "/tmp/x",     "/var/tmp/x",  "/run/user/1000/x"};
    g_autoptr(Config) config = config_new();

    for (gsize i = 0; i < G_N_ELEMENTS(taken); i++)
        assert_true(prefix_accepts(config->exeprefix, taken[i]) &&
                    prefix_accepts(config->mapprefix, taken[i]));
    for (gsize i = 0; i < G_N_ELEMENTS(left); i++)
        assert_false(prefix_accepts(config->exeprefix, left[i]) ||
                     prefix_accepts(config->mapprefix, left[i]));
}

static void the_first_matching_prefix_wins(void **state)
{
    char *rules[] = {"!/usr/sbin/", "/usr/", "!/opt", NULL};

    assert_false(prefix_accepts(rules, "/usr/sbin/cron"));
    assert_true(prefix_accepts(rules, "/usr/bin/vi"));
    assert_false(prefix_accepts(rules, "/optional"));
    assert_true(prefix_accepts(rules, "/home/x"));
    assert_true(prefix_accepts(rules + 3, "/dev/x"));
}

static void apps_are_named_by_path_name_or_module(void **state)
{
    char *patterns[] = {"gimp*", "/opt/*/run", "http.server", NULL};

    assert_true(app_list_matches(patterns, "/usr/bin/gimp-2.10"));
    assert_true(app_list_matches(patterns, "/opt/a/b/run"));
    assert_true(app_list_matches(patterns, "/usr/bin/python3 -m http.server"));
    assert_false(app_list_matches(patterns, "/gimp/other"));
    assert_false(app_list_matches(patterns, "/usr/bin/run"));
}

static void values_read_as_people_mean_them(void **state)
{
    static const char *const cases[][3] = {
        {"system: {doscan: No}", "system.doscan", "false"},
        {"system: {onbattery: on}", "system.onbattery", "true"},
        {"model: {cycle: '.5'}", "model.cycle", "0.5"},
        {"model: {minsize: 2_000}", "model.minsize", "2000"},
        {"model: {minsize: 1.5 MiB}", "model.minsize", "1572864"},
        {"model: {minsize: 2MB}", "model.minsize", "2000000"},
        {"model: {memfree: +010}", "model.memfree", "10"},
        {"fetch: {order: inode}", "fetch.order", "inode"},
        {"model:", "model.cycle", "20"},
        {"system:\n  exeprefix:", "system.exeprefix", ""},
        {"system:\n  exeprefix:\n  - !/usr/sbin/\n  - !/opt/My App/é%20 # no\n  - !/",
         "system.exeprefix", "!/usr/sbin/;!/opt/My App/é%20;!/"},
        {"system: {exeprefix: [!/a, /b, !/]}", "system.exeprefix", "!/a;/b;!/"},
        {"system:\n  exeprefix: !/a;/b;", "system.exeprefix", "!/a;/b"},
        {"system: {exeprefix: &p [/a], mapprefix: *p}", "system.mapprefix", "/a"},
        {"model: {<<: {cycle: 3, window: 4}, cycle: 5}", "model.cycle", "5"},
        {"model: {<<: {cycle: 3, window: 4}, cycle: 5}", "model.window", "4"},
    };

    for (gsize i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(Config) config = parse_sound(*state, cases[i][0]);
        assert_setting(config, NULL, cases[i][1], cases[i][2]);
    }
}

static void every_encoding_and_line_ending_reads_alike(void **state)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
                                            "UTF-32BE"};
    static const char marked[] = "\xef\xbb\xbf"
                                 "fetcher: puller\r\napps:\r  never: [é😀]\r\n";

    for (gsize i = 0; i < 2 * G_N_ELEMENTS(encodings); i++) {
        gsize length = 0;
        g_autofree char *bytes =
            g_convert(marked + (i % 2 ? 3 : 0), -1, encodings[i / 2], "UTF-8", NULL, &length, NULL);
        g_autoptr(Config) config = config_from_bytes("f.yaml", bytes, length, *state, NULL);

        assert_non_null(config);
        assert_string_equal(config->never[0], "é😀");
    }
}

static void an_error_shows_its_place_cause_and_line(void **state)
{
    g_autoptr(GError) error = NULL;

    assert_null(parse(*state, "# é\nmodel:\n  cycle: 0 # fast", &error));
    assert_string_equal(error->message,
                        "f.yaml:3:10: model.cycle must be a number from 0.1 to 86400, not '0'\n"
                        "      cycle: 0 # fast\n"
                        "             ^");
}

static void mistakes_are_refused_with_their_cause(void **state)
{
    static const char *const cases[][2] = {
        {"model: {cylce: 1}", ":1:9: unknown key 'cylce' in model; did you mean 'cycle'?"},
        {"predictor: []", "did you mean 'predictors'?"},
        {"zzz: 1", "the choices are model, system"},
        {"cycle: 1", "put 'cycle' under 'model'"},
        {"system: {scanners: []}", "put it at the top level"},
        {"model: {cycle: 1,\n cycle: 2}", ":2:2: duplicate key 'cycle', first given on line 1"},
        {"model: &a {cycle: *a}", "makes a loop"},
        {"model: {}\n---", ":2:1: a second YAML document"},
        {"model:\n\tcycle: 1", "not tabs"},
        {"model: {memfree: 101}", "from -100 to 100"},
        {"model: {memfree: 1.5}", "whole number"},
        {"model: {cycle: nan}", "must be a number"},
        {"model: {cycle: 20x}", "must be a number"},
        {"model: {minsize: -1}", "must be a size"},
        {"model: {minsize: 1e30}", "must be a size"},
        {"model: {minsize: 4 apples}", "must be a size"},
        {"model: {cycle: }", "needs a single value"},
        {"model: 3", "must be a mapping"},
        {"system: {doscan: maybe}", "true or false"},
        {"system: {procroot: proc}", "absolute path"},
        {"system: {exeprefix: [~/bin]}", "begin with / or !/"},
        {"system: {exeprefix: [! /usr]}", "no space"},
        {"system: {exeprefix: [\"/a\\0\"]}", "NUL"},
        {"apps: {never: [*.sh]}", "put quotes"},
        {"apps: {never: [bin/x]}", "absolute paths or bare names"},
        {"\n# caf\xe9", ":2:6: this is not valid UTF-8"},
        {"\"\\e[2J\": 1", "unknown key '\\x1b[2J'"},
        {"predictors: [knbos]", "did you mean 'knobs'?"},
        {"predictors: [puller]", "is a fetcher, not a predictor"},
        {"predictors: [../knobs]", "not a plugin name"},
        {"predictors: [knobs, knobs]", "listed twice"},
        {"plugins: {knobs: {cuont: 1}}", ":1:19: unknown key 'cuont'"},
        {"plugins: {knobs: {count: 11}}", ":1:26: plugins.knobs.count must be"},
        {"plugins: {knbos: {count: 1}}", "did you mean 'knobs'?"},
        {"plugins: {a: {plugin: knobs, mode: x}}", "one of slow, fast"},
    };

    for (gsize i = 0; i < G_N_ELEMENTS(cases); i++)
        assert_refused(*state, cases[i][0], cases[i][1]);
}

static void input_past_a_limit_is_refused(void **state)
{
    static const struct {
        const char *head, *piece;
        int count;
        const char *tail, *expected;
    } cases[] = {
        {"", "#", CONFIG_MAX_FILE_BYTES, "", "larger than the limit"},
        {"a: ", "[", 500000, "", "nested deeper"},
        {"a: ", "x", CONFIG_MAX_TEXT_BYTES + 1, "", "longer than the limit"},
        {"a: [", "1,", CONFIG_MAX_NODES, "]", "keys and values"},
        {"a: &a [1,1,1,1,1,1,1,1,1]\nb: &b [*a,*a,*a,*a,*a,*a,*a,*a,*a,*a]\nc: [", "*b,", 500, "]",
         "aliases expanded"},
        {"apps: {never: [", "x,", CONFIG_MAX_LIST_ITEMS + 1, "]}", "limit of 4096 items"},
        {"shadow: [", "knobs,", CONFIG_MAX_INSTANCES + 1, "]", "limit of 64 plugins"},
    };

    for (gsize i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GString) text = g_string_new(cases[i].head);

        for (int piece = 0; piece < cases[i].count; piece++)
            g_string_append(text, cases[i].piece);
        g_string_append(text, cases[i].tail);
        assert_refused(*state, text->str, cases[i].expected);
    }
}

static void one_plugin_runs_under_two_labels(void **state)
{
    g_autoptr(Config) config = parse_sound(*state, "predictors: [quick]\nshadow: [knobs, quick]\n"
                                                   "plugins: {quick: {plugin: knobs, room: 1M}}");
    const InstanceConfig *quick = config->predictors->pdata[0], *plain = config->shadow->pdata[0];

    assert_int_equal(config->shadow->len, 1);
    assert_ptr_equal(quick->plugin, plain->plugin);
    assert_setting(config, quick, "room", "1048576");
    assert_setting(config, plain, "room", "4096");
    assert_setting(config, plain, "flag", "true");
    assert_setting(config, plain, "model.halflife", "168");
    assert_null(config_lookup(config, plain, "absent"));
}

static void printed_yaml_loads_to_the_same_values(void **state)
{
    g_autoptr(Config) config =
        parse_sound(*state, "model: {halflife: 0.1234567890123}\n"
                            "apps: {never: ['no', '12', 'a: b', \"\\e\\n\\\"\\\\é\", '*', 'x;y',\n"
                            "  \"a \\L b\", \"a \\P b\"]}\n"
                            "predictors: ['null']\nplugins: {'null': {plugin: knobs, title: '#'}}");
    g_autofree char *printed = config_to_yaml(config);
    g_autoptr(Config) again = config_from_bytes("f.yaml", printed, strlen(printed), *state, NULL);

    assert_non_null(again);
    assert_true(again->halflife_h == 0.1234567890123);
    assert_true(
        g_strv_equal((const char *const *)again->never, (const char *const *)config->never));
    assert_setting(again, again->predictors->pdata[0], "title", "#");
}

static int open_loader(void **state)
{
    char *directories[] = {TEST_PLUGIN_DIR, NULL};

    *state = loader_new(directories);
    return 0;
}

static int close_loader(void **state)
{
    loader_free(*state);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_are_those_of_the_thesis),
        cmocka_unit_test(defaults_learn_programs_wherever_they_are_installed),
        cmocka_unit_test(the_first_matching_prefix_wins),
        cmocka_unit_test(apps_are_named_by_path_name_or_module),
        cmocka_unit_test(values_read_as_people_mean_them),
        cmocka_unit_test(every_encoding_and_line_ending_reads_alike),
        cmocka_unit_test(an_error_shows_its_place_cause_and_line),
        cmocka_unit_test(mistakes_are_refused_with_their_cause),
        cmocka_unit_test(input_past_a_limit_is_refused),
        cmocka_unit_test(one_plugin_runs_under_two_labels),
        cmocka_unit_test(printed_yaml_loads_to_the_same_values),
    };

    return cmocka_run_group_tests(tests, open_loader, close_loader);
}
