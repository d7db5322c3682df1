#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <string.h>

#include "lab/formats/field.h"
#include "lab/logs/reader.h"

/* The rows as the writer puts them, or else the error. */
static char *rewrite(const char *bytes, gsize length, TraceLayout layout)
{
    FILE *file = fmemopen((void *)bytes, length, "r");
    g_autoptr(GError) error = NULL;
    g_autoptr(TraceReader) reader = trace_reader_new(file, "t", &error);
    g_autoptr(GString) out = g_string_new(trace_header(layout));

    for (const TraceRow *row; reader && (row = trace_reader_next(reader, &error));)
        trace_append_row(out, row, layout);
    fclose(file);
    return g_strdup(error ? error->message : out->str);
}

static void times_are_read_in_every_unambiguous_form(void **state)
{
    const char *const forms[] = {
        "1700000000.25",           "1700000000,25",
        "1,700,000,000.25",        "1.700.000.000,25",
        "1 700 000 000,25",        "1.70000000025E+09",
        "+1700000000.2500000",     "2023-11-14T22:13:20.25Z",
        "2023-11-14 22:13:20.250", "2023-11-14T23:13:20,25+01:00",
        "20231114T221320.25Z",     "2023-11-14 17:13:20.25 -0500",
    };

    for (guint i = 0; i < G_N_ELEMENTS(forms); i++) {
        gint64 time_us = 0;
        assert_null(field_parse_time(forms[i], FALSE, &time_us));
        assert_int_equal(time_us, 1700000000250000);
    }
}

static void a_month_may_be_a_word(void **state)
{
    const char *const good[] = {"1 Mar 2024 21:05",
                                "01-MAR-2024 21:05:00",
                                "March 1, 2024 9:05 PM",
                                "Fri Mar  1 21:05:00 2024",
                                "Fri Mar  1 21:05:00 UTC 2024",
                                "Fri, 01 Mar 2024 16:05:00 -0500",
                                "Saturday, 2 March 2024 12:05 am +03:00"};
    const char *const bad[] = {"1-Mar-24 21:05", "Mar 1 21:05:00",      "30 Feb 2024",
                               "1 Ma 2024",      "1 Mar 2024 21:05 PM", "1 Mar 2024 21:05 CST",
                               "1 Mar Apr 2024", "1 Mar 2024 25:00"};
    gint64 time_us = 0;

    for (guint i = 0; i < G_N_ELEMENTS(good); i++) {
        assert_null(field_parse_time(good[i], FALSE, &time_us));
        assert_int_equal(time_us, 1709327100000000);
    }
    for (guint i = 0; i < G_N_ELEMENTS(bad); i++)
        assert_non_null(field_parse_time(bad[i], FALSE, &time_us));
    assert_null(field_parse_time("14 Sept 2024", FALSE, &time_us));
    assert_int_equal(time_us, 1726272000000000);
}

static void doubtful_times_are_refused(void **state)
{
    const char *const forms[] = {"01/02/2024", "1.7E+09", "1,250", "nan",   "inf",       "0x10",
                                 "-1",         "1e30",    "12:30", "1.2.3", "1969-12-31"};
    gint64 time_us;

    for (guint i = 0; i < G_N_ELEMENTS(forms); i++)
        assert_non_null(field_parse_time(forms[i], FALSE, &time_us));
    assert_null(field_parse_time("1,250", TRUE, &time_us));
    assert_int_equal(time_us, 1250000);
}

static void counts_may_be_grouped_but_not_fractional(void **state)
{
    const char *const good[] = {"65536", "65,536", "65.536", "65 536", "65536.0", "6.5536E4"};
    const char *const bad[] = {"1.5", "-1", "4.000", "4,000", "1e30", "64K", "0.125"};
    guint64 count;

    for (guint i = 0; i < G_N_ELEMENTS(good); i++) {
        assert_null(field_parse_count(good[i], &count));
        assert_int_equal(count, 65536);
    }
    for (guint i = 0; i < G_N_ELEMENTS(bad); i++)
        assert_non_null(field_parse_count(bad[i], &count));
}

static char *random_name(GRand *rand)
{
    const char alphabet[] = "ab/ ,;\t\"\r\n#=\xff\x1b";
    GString *name = g_string_new(NULL);

    for (int left = g_rand_int_range(rand, 1, 12); left > 0; left--)
        g_string_append_c(name, alphabet[g_rand_int_range(rand, 0, sizeof alphabet - 1)]);
    return g_string_free(name, FALSE);
}

static void any_row_that_is_written_reads_back_the_same(void **state)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(7);
    g_autoptr(GString) trace = g_string_new(trace_header(TRACE_RECORDING));

    for (gint64 i = 0; i < 3000; i++) {
        g_autofree char *app = random_name(rand);
        g_autofree char *path = random_name(rand);
        TraceRow row = {
            .time_us = 1700000000000000 + i * 333333,
            .event = (TraceEvent)g_rand_int_range(rand, 0, TRACE_EVENT_COUNT),
            .app = app,
            .path = path,
            .sized = g_rand_boolean(rand),
            .offset = g_rand_int(rand),
            .length = g_rand_int(rand),
            .id = g_rand_int(rand),
            .uid = g_rand_int(rand),
            .model_us = g_rand_int(rand),
            .behind_us = i % 3,
        };
        row.detail = row.event == TRACE_SET ? "model.cycle=10" : NULL;
        trace_append_row(trace, &row, TRACE_RECORDING);
    }
    g_autofree char *again = rewrite(trace->str, trace->len, TRACE_RECORDING);
    assert_string_equal(again, trace->str);
}

static void characters_may_straddle_the_buffer_in_any_encoding(void **state)
{
    const char *const encodings[] = {"UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32", "UTF-32BE"};
    g_autoptr(GString) trace = g_string_new(trace_header(TRACE_PLAIN));

    for (int i = 0; i < 4000; i++)
        g_string_append_printf(trace, "%d.000000,start,\U0001F600\U0001F600é\U0001F600,,,\n", i);
    for (guint i = 0; i < G_N_ELEMENTS(encodings); i++) {
        gsize length;
        g_autofree char *bytes =
            g_convert(trace->str, -1, encodings[i], "UTF-8", NULL, &length, NULL);
        g_autofree char *again = rewrite(bytes, length, TRACE_PLAIN);
        assert_string_equal(again, trace->str);
    }
}

static void a_recording_cut_at_any_byte_keeps_its_whole_rows(void **state)
{
    g_autoptr(GString) trace = g_string_new(trace_header(TRACE_RECORDING));
    TraceRow row = {.time_us = 1700000000000001, .app = "/opt/a,\"b\"", .model_us = 12500000};

    trace_append_row(trace, &row, TRACE_RECORDING);
    g_autofree char *whole = g_strdup(trace->str);
    trace_append_row(trace, &row, TRACE_RECORDING);
    for (gsize cut = strlen(whole); cut < trace->len - 1; cut++) {
        g_autofree char *again = rewrite(trace->str, cut, TRACE_RECORDING);
        assert_string_equal(again, whole);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_are_read_in_every_unambiguous_form),
        cmocka_unit_test(a_month_may_be_a_word),
        cmocka_unit_test(doubtful_times_are_refused),
        cmocka_unit_test(counts_may_be_grouped_but_not_fractional),
        cmocka_unit_test(any_row_that_is_written_reads_back_the_same),
        cmocka_unit_test(characters_may_straddle_the_buffer_in_any_encoding),
        cmocka_unit_test(a_recording_cut_at_any_byte_keeps_its_whole_rows),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
