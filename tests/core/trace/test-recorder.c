#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <glib/gstdio.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lab/logs/reader.h"
#include "trace/recorder.h"
#include "util/log.h"

typedef struct {
    char *directory, *path, *other;
    Config *config;
} Fixture;

static int set_up(void **state)
{
    Fixture *fixture = *state = g_new(Fixture, 1);

    fixture->directory = g_dir_make_tmp(NULL, NULL);
    fixture->path = g_build_filename(fixture->directory, "trace.csv", NULL);
    fixture->other = g_build_filename(fixture->directory, "other", NULL);
    fixture->config = config_new();
    log_set_level(0);
    return 0;
}

static int tear_down(void **state)
{
    Fixture *fixture = *state;

    unlink(fixture->path);
    unlink(fixture->other);
    int status = rmdir(fixture->directory);
    config_free(fixture->config);
    g_free(fixture->other);
    g_free(fixture->path);
    g_free(fixture->directory);
    g_free(fixture);
    return status;
}

/* One run of the daemon, in which the app is launched so many times. */
static gboolean record(const Fixture *fixture, const char *app, int launches, double wall_s,
                       guint64 cap_bytes, GError **error)
{
    g_autoptr(Pipeline) pipeline = pipeline_new(fixture->config);
    g_autoptr(Recorder) recorder = recorder_new(pipeline, fixture->path, cap_bytes, error);

    for (int i = 0; recorder && i < launches; i++) {
        pipeline->clock = (Clock){i, wall_s + i};
        pipeline_stop(pipeline, pipeline_start(pipeline, app, 1000, 0));
        recorder_cycle(recorder, &(Budget){.bytes = 1 << 20}, 0);
    }
    return recorder != NULL;
}

/* Expects a sound trace with nothing left out. */
static int count_starts(const Fixture *fixture, TraceRow *last)
{
    FILE *file = fopen(fixture->path, "re");
    g_autoptr(GError) error = NULL;
    g_autoptr(TraceReader) reader = trace_reader_new(file, "t", &error);
    int starts = 0;

    assert_non_null(reader);
    for (const TraceRow *row; (row = trace_reader_next(reader, &error));) {
        starts += row->event == TRACE_START;
        if (last)
            *last = *row;
    }
    g_auto(GStrv) notes = trace_reader_notes(reader);
    assert_null(error);
    assert_null(notes[0]);
    fclose(file);
    return starts;
}

static void assert_refused(const Fixture *fixture, const char *cause)
{
    g_autoptr(GError) error = NULL;

    assert_false(record(fixture, "/a", 1, 1000, 0, &error));
    assert_non_null(strstr(error->message, cause));
}

static void a_restart_appends_even_with_the_clock_set_back(void **state)
{
    TraceRow last = {0};

    assert_true(record(*state, "/a", 3, 5000, 0, NULL));
    assert_true(record(*state, "/a", 2, 1000, 0, NULL));
    assert_int_equal(count_starts(*state, &last), 5);
    assert_int_equal(last.time_us, 5002000000);
    assert_int_equal(last.time_us - last.behind_us, 1001000000);
}

static void a_row_torn_at_any_byte_is_removed_before_appending(void **state)
{
    const Fixture *fixture = *state;
    const char *awkward = "/a\n9999.000000,start,\"b\"\n";
    g_autofree char *text = NULL;
    gsize length;

    assert_true(record(fixture, awkward, 2, 1000, 0, NULL));
    assert_true(g_file_get_contents(fixture->path, &text, &length, NULL));
    for (gsize cut = (gsize)(g_strrstr(text, "1001.000000,stop") - text); cut < length; cut++) {
        TraceRow last = {0};
        assert_int_equal(unlink(fixture->path), 0);
        assert_true(g_file_set_contents_full(fixture->path, text, (gssize)cut, 0, 0600, NULL));
        assert_true(record(fixture, "/c", 1, 2000, 0, NULL));
        assert_int_equal(count_starts(fixture, &last), 3);
        assert_int_equal(last.time_us, 2000000000);
    }
}

static void recording_stops_at_the_cap_on_a_whole_row(void **state)
{
    const Fixture *fixture = *state;
    struct stat status;

    for (int run = 0; run < 2; run++) {
        assert_true(record(fixture, "/a", 100, 1000, 2000, NULL));
        assert_int_equal(stat(fixture->path, &status), 0);
        assert_in_range(status.st_size, 1900, 2000);
        assert_in_range(count_starts(fixture, NULL), 5, 20);
    }
}

static void a_failed_write_leaves_whole_rows(void **state)
{
    struct rlimit old, small;

    assert_int_equal(getrlimit(RLIMIT_FSIZE, &old), 0);
    small = (struct rlimit){2000, old.rlim_max};
    assert_ptr_not_equal(signal(SIGXFSZ, SIG_IGN), SIG_ERR);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &small), 0);
    gboolean recorded = record(*state, "/a", 100, 1000, 0, NULL);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &old), 0);
    assert_true(recorded);
    assert_in_range(count_starts(*state, NULL), 5, 20);
}

static void an_existing_file_becomes_private(void **state)
{
    const Fixture *fixture = *state;
    struct stat status;

    assert_true(g_file_set_contents(fixture->path, "", 0, NULL));
    assert_int_equal(chmod(fixture->path, 0666), 0);
    assert_true(record(fixture, "/a", 1, 1000, 0, NULL));
    assert_int_equal(stat(fixture->path, &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
}

static void other_files_links_and_pipes_are_left_alone(void **state)
{
    const Fixture *fixture = *state;
    const char *precious = "time,event,app\n1,start,a\n";
    g_autofree char *text = NULL;

    assert_true(g_file_set_contents(fixture->path, precious, -1, NULL));
    assert_refused(fixture, "other than a recording");
    assert_int_equal(rename(fixture->path, fixture->other), 0);
    assert_int_equal(symlink(fixture->other, fixture->path), 0);
    assert_refused(fixture, "symbolic link");
    assert_int_equal(unlink(fixture->path), 0);
    assert_int_equal(link(fixture->other, fixture->path), 0);
    assert_refused(fixture, "hard links");
    assert_int_equal(unlink(fixture->path), 0);
    assert_int_equal(mkfifo(fixture->path, 0600), 0);
    assert_refused(fixture, "not a regular file");
    assert_true(g_file_get_contents(fixture->other, &text, NULL, NULL));
    assert_string_equal(text, precious);
}

static void two_daemons_cannot_share_a_recording(void **state)
{
    const Fixture *fixture = *state;
    g_autoptr(Pipeline) pipeline = pipeline_new(fixture->config);
    g_autoptr(Recorder) first = recorder_new(pipeline, fixture->path, 0, NULL);

    assert_non_null(first);
    assert_refused(fixture, "another daemon");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_restart_appends_even_with_the_clock_set_back),
        TEST(a_row_torn_at_any_byte_is_removed_before_appending),
        TEST(recording_stops_at_the_cap_on_a_whole_row),
        TEST(a_failed_write_leaves_whole_rows),
        TEST(an_existing_file_becomes_private),
        TEST(other_files_links_and_pipes_are_left_alone),
        TEST(two_daemons_cannot_share_a_recording),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
