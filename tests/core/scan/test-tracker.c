#include "scan/tracker.h"
#include "unit.h"

#define FAST (PRELOAD_SEES_EXECS | PRELOAD_SEES_OPENS)
#define SLOW PRELOAD_SEES_EXITS
#define USER 1000

typedef struct {
    Config *config;
    Pipeline *pipeline;
    Tracker *tracker;
} Fixture;

static int set_up(void **state)
{
    Fixture *fixture = g_new(Fixture, 1);

    fixture->config = config_new();
    fixture->pipeline = pipeline_new(fixture->config);
    fixture->tracker = tracker_new(fixture->pipeline, NULL);
    tracker_set_abilities(fixture->tracker, FAST | SLOW);
    *state = fixture;
    return 0;
}

static int tear_down(void **state)
{
    Fixture *fixture = *state;

    tracker_free(fixture->tracker);
    pipeline_free(fixture->pipeline);
    config_free(fixture->config);
    g_free(fixture);
    return 0;
}

#define REPORT(fixture, abilities, kind, ...)                                                      \
    tracker_report((fixture)->tracker,                                                             \
                   &(struct preload_report){.type = PRELOAD_REPORT_##kind, __VA_ARGS__},           \
                   abilities)

static void execute(Fixture *fixture, int pid, int parent, const char *path)
{
    REPORT(fixture, FAST, EXEC, .pid = pid, .parent_pid = parent, .uid = USER, .path = path);
}

static void open_file(Fixture *fixture, int pid, const char *path, guint64 bytes)
{
    REPORT(fixture, FAST, USE, .pid = pid, .use = PRELOAD_USE_OPEN, .path = path, .length = bytes);
}

static void pass_time(Fixture *fixture, double seconds)
{
    fixture->pipeline->clock.model_s += seconds;
    tracker_poll(fixture->tracker);
}

static App *app_named(const Fixture *fixture, const char *name)
{
    return catalog_find_app(fixture->pipeline->catalog, name);
}

static guint64 bytes_of(const Fixture *fixture, const char *name)
{
    assert_non_null(app_named(fixture, name));
    return footprint_bytes(&app_named(fixture, name)->footprint, fixture->pipeline->catalog, 0.5);
}

static void two_scanners_make_one_launch(void **state)
{
    execute(*state, 10, 1, "/app");
    open_file(*state, 10, "/lib", 4 * MIB);
    pass_time(*state, 5);
    REPORT((Fixture *)*state, SLOW, FOUND, .pid = 10, .uid = USER, .path = "/app", .age_s = 5);
    REPORT((Fixture *)*state, SLOW, EXIT, .pid = 10);
    pass_time(*state, 5);
    assert_int_equal(app_named(*state, "/app")->starts, 1);
    assert_int_equal(app_named(*state, "/app")->footprint.launches, 1);
    assert_int_equal(app_named(*state, "/app")->processes, 0);
}

static void a_small_launcher_counts_its_helper(void **state)
{
    execute(*state, 10, 1, "/launcher");
    execute(*state, 11, 10, "/helper");
    open_file(*state, 11, "/lib", 4 * MIB);
    pass_time(*state, 30);
    assert_int_equal(bytes_of(*state, "/launcher"), 4 * MIB);
}

static void count_call_off(void *count, pid_t pid, gboolean on)
{
    *(int *)count += !on;
}

static void an_app_that_leaves_its_launcher_is_traced_without_a_gap(void **state)
{
    Fixture *fixture = *state;
    int called_off = 0;

    tracker_free(fixture->tracker);
    fixture->tracker = tracker_new(fixture->pipeline,
                                   &(TrackerWorld){.trace = count_call_off, .data = &called_off});
    execute(fixture, 10, 1, "/launcher");
    REPORT(fixture, FAST, FORK, .pid = 11, .parent_pid = 10);
    pass_time(fixture, 1);
    execute(fixture, 11, 10, "/snap/paint/41/paint");
    pass_time(fixture, 1);
    assert_true(tracker_is_traced(fixture->tracker, 11));
    assert_int_equal(called_off, 0);
}

static void a_launch_ends_with_its_window(void **state)
{
    execute(*state, 10, 1, "/app");
    open_file(*state, 10, "/lib", 4 * MIB);
    pass_time(*state, 30);
    open_file(*state, 10, "/film", 32 * MIB);
    execute(*state, 11, 10, "/later");
    open_file(*state, 11, "/other", 8 * MIB);
    pass_time(*state, 30);
    assert_int_equal(bytes_of(*state, "/app"), 4 * MIB);
    assert_int_equal(bytes_of(*state, "/later"), 8 * MIB);
}

static void opens_are_wanted_only_of_a_launch_within_its_time(void **state)
{
    Tracker *tracker = ((Fixture *)*state)->tracker;

    execute(*state, 10, 1, "/app");
    assert_true(tracker_wants_opens(tracker, 10));
    assert_false(tracker_wants_opens(tracker, 11));
    pass_time(*state, 30);
    assert_false(tracker_wants_opens(tracker, 10));
}

static void a_small_program_is_no_app(void **state)
{
    execute(*state, 10, 1, "/tool");
    open_file(*state, 10, "/tool", MIB);
    pass_time(*state, 30);
    assert_null(app_named(*state, "/tool"));
    assert_int_equal(tracker_rejected_size(((Fixture *)*state)->tracker, "/tool", USER), MIB);
}

static void busy_cpus_leave_tracing_to_what_is_new(void **state)
{
    Fixture *fixture = *state;

    execute(fixture, 10, 1, "/tool");
    pass_time(fixture, 30);
    fixture->pipeline->cpus_are_busy = TRUE;
    execute(fixture, 11, 1, "/new");
    execute(fixture, 12, 1, "/newer");
    execute(fixture, 13, 1, "/tool");
    assert_int_equal(tracker_open_launches(fixture->tracker), 2);
    fixture->pipeline->cpus_are_busy = FALSE;
    execute(fixture, 14, 1, "/tool");
    assert_int_equal(tracker_open_launches(fixture->tracker), 3);
}

static void an_unknown_user_yields_to_a_known_one(void **state)
{
    ((Fixture *)*state)->config->minsize_bytes = 0;
    REPORT((Fixture *)*state, FAST, EXEC, .pid = 10, .uid = UID_UNKNOWN, .path = "/app");
    execute(*state, 11, 1, "/app");
    REPORT((Fixture *)*state, FAST, EXEC, .pid = 12, .uid = UID_UNKNOWN, .path = "/app");
    assert_int_equal(app_named(*state, "/app")->users->len, 1);
    assert_true(app_has_user(app_named(*state, "/app"), USER));
}

static void execute_as_unknown_user(Fixture *fixture, int pid, const char *path)
{
    REPORT(fixture, FAST, EXEC, .pid = pid, .uid = UID_UNKNOWN, .path = path);
    open_file(fixture, pid, "/letter", 4 * MIB);
    pass_time(fixture, 30);
}

static void anybodys_never_covers_an_unknown_user(void **state)
{
    refusals_add(((Fixture *)*state)->pipeline->refusals, &(Refusal){USER, "/diary", "/diary"});
    execute_as_unknown_user(*state, 10, "/diary");
    execute_as_unknown_user(*state, 11, "/editor");
    assert_null(app_named(*state, "/diary"));
    assert_non_null(app_named(*state, "/editor"));
}

static void a_user_forgets_what_an_unknown_user_taught_their_app(void **state)
{
    Pipeline *pipeline = ((Fixture *)*state)->pipeline;

    execute_as_unknown_user(*state, 10, "/app");
    app_add_user(app_named(*state, "/app"), USER);
    app_add_user(app_named(*state, "/app"), USER + 1);
    assert_non_null(catalog_find_file(pipeline->catalog, "/letter"));
    g_autoptr(GPtrArray) programs = app_programs(pipeline->catalog, app_named(*state, "/app"));
    pipeline_forget_programs(pipeline, programs, USER);
    assert_null(catalog_find_file(pipeline->catalog, "/letter"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(two_scanners_make_one_launch),
        TEST(a_small_launcher_counts_its_helper),
        TEST(an_app_that_leaves_its_launcher_is_traced_without_a_gap),
        TEST(a_launch_ends_with_its_window),
        TEST(opens_are_wanted_only_of_a_launch_within_its_time),
        TEST(a_small_program_is_no_app),
        TEST(busy_cpus_leave_tracing_to_what_is_new),
        TEST(an_unknown_user_yields_to_a_known_one),
        TEST(anybodys_never_covers_an_unknown_user),
        TEST(a_user_forgets_what_an_unknown_user_taught_their_app),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
