/* A file's id is its letter, so sequences and replies read as words. */
#include "fakehost.h"

#include <string.h>

#define PAPER "epcm jump=false firstuse=false"

static void use_all(Host *host, uint64_t tree, const char *files)
{
    for (; *files; files++)
        host_use(host, tree, (preload_file_id)*files);
}

static const Range *forecast(const Host *host, guint index)
{
    assert_true(index < host->ranges->len);
    return &g_array_index(host->ranges, Range, index);
}

static void assert_reply(const Host *host, const char *expected)
{
    g_autoptr(GString) reply = g_string_new(NULL);
    for (guint i = 0; i < host->ranges->len; i++)
        g_string_append_c(reply, (char)forecast(host, i)->file);
    assert_string_equal(reply->str, expected);
}

static int compare_lines(gconstpointer a, gconstpointer b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

/* Each sequence in the file's partition with its count, in alphabetical order. */
static void assert_partition(Host *host, char root, const char *expected)
{
    host_save(host);
    const Record *record = host_record(host, "all", (uint32_t)root);
    assert_non_null(record);
    g_autoptr(GPtrArray) lines = g_ptr_array_new_with_free_func(g_free);
    char path[64] = {root};
    g_ptr_array_add(lines, g_strdup_printf("%c=%g", root, record->values[1].number));
    for (size_t i = 2; i < record->count; i += 3) {
        int depth = (int)record->values[i].number;
        path[depth] = (char)record->values[i + 1].id;
        g_ptr_array_add(lines,
                        g_strdup_printf("%.*s=%g", depth + 1, path, record->values[i + 2].number));
    }
    g_ptr_array_sort(lines, compare_lines);
    g_ptr_array_add(lines, NULL);
    g_autofree char *joined = g_strjoinv(" ", (char **)lines->pdata);
    assert_string_equal(joined, expected);
}

static void pcm_builds_the_papers_trie_for_cacbcaabca(void **state)
{
    g_autoptr(Host) host = host_new("epcm mode=pcm order=2");
    use_all(host, 1, "CACBCAABCA");
    /* Section 2.1: CA was followed once by A and once by C. */
    assert_reply(host, "AC");
    assert_close(forecast(host, 0)->probability, 0.5);
    assert_close(forecast(host, 1)->probability, 0.5);
    assert_partition(host, 'A', "A=4 AA=1 AAB=1 AB=1 ABC=1 AC=1 ACB=1");
    assert_partition(host, 'B', "B=2 BC=2 BCA=2");
    assert_partition(host, 'C', "C=4 CA=3 CAA=1 CAC=1 CB=1 CBC=1");
}

static void epcm_predicts_the_papers_orm_at_34_in_37(void **state)
{
    /* Figure 4: INF was seen 37 times, then O 35 times, then R and M 34 times. */
    g_autoptr(Host) host = host_new(PAPER " lookahead=3");
    g_autofree char *record = g_strdup_printf(
        "all f%d 37 1 f%d 37 2 f%d 37 3 f%d 35 4 f%d 34 5 f%d 34", 'I', 'N', 'F', 'O', 'R', 'M');
    assert_int_equal(host_load_text(host, record), PRELOAD_OK);

    use_all(host, 1, "INF");
    assert_close(forecast(host, 0)->probability, 35.0 / 37);
    assert_int_equal(forecast(host, host->ranges->len - 1)->file, 'M');
    assert_close(forecast(host, host->ranges->len - 1)->probability, 34.0 / 37);

    use_all(host, 1, "ORMA");
    assert_partition(host, 'I', "I=38 IN=38 INF=38 INFO=36 INFOR=35 INFORM=35 INFORMA=1");
}

static void an_epcm_pattern_grows_by_one_node_each_time(void **state)
{
    g_autoptr(Host) host = host_new(PAPER);
    for (uint64_t tree = 1; tree <= 3; tree++)
        use_all(host, tree, "ABCDEFG");
    assert_partition(host, 'A', "A=3 AB=3 ABC=2 ABCD=1");
}

static void a_full_partition_halves_its_counts_to_make_room(void **state)
{
    g_autoptr(Host) host = host_new("epcm mode=pcm order=1 partition=3");
    use_all(host, 1, "ABABABABAC");
    assert_partition(host, 'A', "A=5 AB=4 AC=1");
    use_all(host, 1, "AD");
    assert_partition(host, 'A', "A=3 AB=2 AD=1");
    /* When halving frees nothing, the access is ignored. */
    use_all(host, 1, "ADAE");
    assert_partition(host, 'A', "A=2 AB=1 AD=1");
}

static void last_successor_predicts_what_followed_last_time(void **state)
{
    g_autoptr(Host) host = host_new("epcm mode=successor");
    use_all(host, 1, "ABABABACA");
    assert_reply(host, "C");
    assert_int_equal(forecast(host, 0)->length, 'C' * 1000);
}

static void jumping_predicts_past_the_end_of_a_partition(void **state)
{
    const char *specs[] = {PAPER, "epcm firstuse=false"}, *replies[] = {"B", "BCDEFG"};
    for (size_t i = 0; i < G_N_ELEMENTS(specs); i++) {
        g_autoptr(Host) host = host_new(specs[i]);
        use_all(host, 1, "ABCDEFG");
        use_all(host, 2, "A");
        assert_reply(host, replies[i]);
    }
}

static void concurrent_trees_are_kept_apart(void **state)
{
    g_autoptr(Host) host = host_new("epcm");
    for (preload_file_id i = 0; i < 4; i++) {
        host_use(host, 1, 'A' + i);
        host_use(host, 2, 'W' + i);
    }
    use_all(host, 3, "A");
    assert_reply(host, "BCD");
    use_all(host, 4, "W");
    assert_reply(host, "XYZ");
}

static bool reply_names(const Host *host, char file)
{
    for (guint i = 0; i < host->ranges->len; i++) {
        if (forecast(host, i)->file == (preload_file_id)file)
            return true;
    }
    return false;
}

static void first_uses_see_past_repeated_headers(void **state)
{
    for (int first_uses = 0; first_uses < 2; first_uses++) {
        g_autoptr(Host) host = host_new(first_uses ? "epcm" : "epcm firstuse=false");
        use_all(host, 1, "AxyzBxyzCxyzDxyzExyz");
        use_all(host, 2, "A");
        assert_int_equal(reply_names(host, 'B') && reply_names(host, 'C'), first_uses);

        /* The same tree, after a pause, is a new job. */
        host->time_s += 60;
        use_all(host, 1, "A");
        assert_int_equal(reply_names(host, 'B') && reply_names(host, 'C'), first_uses);
    }
}

static void a_long_walk_is_forecast_well_ahead_and_about_once(void **state)
{
    g_autoptr(Host) host = host_new("epcm");
    enum {
        FILES = 3000
    };
    for (preload_file_id file = 1; file <= FILES; file++)
        host_send(host, (struct preload_event){
                            .type = PRELOAD_EVENT_USE, .file = file, .length = 4096, .tree = 1});

    guint forecasts = 0;
    preload_file_id furthest = 0;
    for (preload_file_id file = 1; file < FILES; file++) {
        host_send(host, (struct preload_event){
                            .type = PRELOAD_EVENT_USE, .file = file, .length = 4096, .tree = 2});
        assert_int_equal(forecast(host, 0)->file, file + 1);
        forecasts += host->ranges->len - 1;
        furthest = MAX(furthest, forecast(host, host->ranges->len - 1)->file);
        assert_true(file < 10 || furthest >= MIN(file + 128, FILES));
        assert_true(furthest <= file + 256);
    }
    assert_in_range(forecasts, FILES - 2, 2 * FILES);
}

static void reads_of_one_file_in_a_row_are_one_step(void **state)
{
    g_autoptr(Host) host = host_new("epcm mode=successor");
    use_all(host, 1, "A");
    for (uint64_t offset = 0; offset < 3000; offset += 1000) {
        host_send(host, (struct preload_event){.type = PRELOAD_EVENT_USE,
                                               .file = 'B',
                                               .offset = offset,
                                               .length = 1000,
                                               .tree = 1});
        assert_reply(host, "");
    }
    use_all(host, 1, "CA");
    assert_reply(host, "B");
    assert_int_equal(forecast(host, 0)->length, 3000);
}

static void huge_files_are_fetched_only_in_part(void **state)
{
    g_autoptr(Host) host = host_new("epcm filebytes=5000");
    use_all(host, 1, "ABA");
    assert_int_equal(forecast(host, 0)->length, 5000);
}

static void the_memory_cap_drops_the_least_recently_used_files(void **state)
{
    g_autoptr(Host) host = host_new("epcm memory=65536");
    for (preload_file_id file = 1000; file < 20000; file++) {
        host_use(host, file % 100 ? 1 : 2, file);
        if (file % 50 == 0)
            use_all(host, file, "ABC");
    }
    host_save(host);
    assert_in_range(host->records->len, 100, 3 * 65536 / 200);
    assert_null(host_record(host, "file", 1001));
    use_all(host, 3, "A");
    assert_reply(host, "BC");
}

static void a_forgotten_files_id_can_be_given_to_another(void **state)
{
    g_autoptr(Host) host = host_new("epcm");
    use_all(host, 1, "ABC");
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_FORGET_FILE, .file = 'B'});
    use_all(host, 2, "B");
    assert_reply(host, "");
    use_all(host, 3, "A");
    assert_reply(host, "");
    assert_partition(host, 'A', "A=2");
}

static void forgetting_an_app_erases_the_files_that_only_it_used(void **state)
{
    g_autoptr(Host) host = host_new("epcm");
    const char *uses[] = {"LS", "LP"};
    for (preload_app_id app = 1; app <= 2; app++) {
        for (const char *file = uses[app - 1]; *file; file++)
            host_send(host, (struct preload_event){.type = PRELOAD_EVENT_USE,
                                                   .app = app,
                                                   .file = (preload_file_id)*file,
                                                   .tree = app});
    }
    assert_non_null(strstr(host_explain(host, 1), "knows 1 files"));
    g_autoptr(Host) restarted = host_new("epcm");
    host_take_over(restarted, host);
    host_forget_app(restarted, 1);
    assert_partition(restarted, 'L', "L=2 LP=1");
    assert_null(host_record(restarted, "file", 'S'));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pcm_builds_the_papers_trie_for_cacbcaabca),
        cmocka_unit_test(epcm_predicts_the_papers_orm_at_34_in_37),
        cmocka_unit_test(an_epcm_pattern_grows_by_one_node_each_time),
        cmocka_unit_test(a_full_partition_halves_its_counts_to_make_room),
        cmocka_unit_test(last_successor_predicts_what_followed_last_time),
        cmocka_unit_test(jumping_predicts_past_the_end_of_a_partition),
        cmocka_unit_test(concurrent_trees_are_kept_apart),
        cmocka_unit_test(first_uses_see_past_repeated_headers),
        cmocka_unit_test(a_long_walk_is_forecast_well_ahead_and_about_once),
        cmocka_unit_test(reads_of_one_file_in_a_row_are_one_step),
        cmocka_unit_test(huge_files_are_fetched_only_in_part),
        cmocka_unit_test(the_memory_cap_drops_the_least_recently_used_files),
        cmocka_unit_test(a_forgotten_files_id_can_be_given_to_another),
        cmocka_unit_test(forgetting_an_app_erases_the_files_that_only_it_used),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
