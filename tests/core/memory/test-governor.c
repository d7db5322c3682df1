/* The governor alone, on made-up samples. policy/test-holding.c has it on a simulated computer. */
#include <unistd.h>

#include "memory/governor.h"
#include "unit.h"

#define STEP_S 0.05

/* A full machine with 640 MiB of cache, of which 400 are held and 10 may be read again for free. */
typedef struct {
    Config *config;
    Governor governor;
    MemorySample sample;
    OwnUse use;
    double now_s;
} Machine;

static guint64 pages(guint64 mib)
{
    return mib * MIB / (guint64)getpagesize();
}

static void step(Machine *machine, double seconds)
{
    machine->now_s += seconds;
    machine->governor = governor_step(machine->governor, machine->config, machine->now_s,
                                      &machine->sample, &machine->use);
}

static int set_up(void **state)
{
    Machine *machine = g_new0(Machine, 1);

    machine->config = config_new();
    machine->sample.machine = (Memory){1000 * MIB, 0, 640 * MIB, 640 * MIB, 240 * MIB};
    machine->use.held_bytes = 400 * MIB;
    step(machine, 100);
    *state = machine;
    return 0;
}

static int tear_down(void **state)
{
    config_free(((Machine *)*state)->config);
    g_free(*state);
    return 0;
}

static void evict(Machine *machine, guint64 mib)
{
    machine->sample.counters.machine_reclaim++;
    machine->sample.counters.scanned += pages(mib);
    machine->sample.counters.evicted += pages(mib);
}

static void refault(Machine *machine, guint64 mib, gboolean is_activated)
{
    evict(machine, mib);
    machine->sample.counters.refaulted += pages(mib);
    machine->sample.counters.activated += is_activated ? pages(mib) : 0;
}

static guint keep_mib(const Machine *machine)
{
    return (guint)((machine->governor.keep_bytes + MIB / 2) / MIB);
}

static void three_quarters_may_stay_and_a_little_more(void **state)
{
    const Machine *machine = *state;

    assert_int_equal(machine->governor.budget.hold_bytes, 480 * MIB);
    assert_int_equal(keep_mib(machine), 490);
    assert_true(machine->governor.is_quiet && !machine->governor.is_giving_way);
}

static void a_stream_is_touched_through_and_not_given_way_to(void **state)
{
    Machine *machine = *state;

    for (int i = 0; i < 200; i++) {
        evict(machine, 10);
        step(machine, STEP_S);
        assert_true(machine->governor.wants_touch);
    }
    assert_true(machine->governor.is_streaming);
    assert_int_equal(keep_mib(machine), 490);
    /* A pass over 240 MiB takes 1.2 s. */
    assert_float_equal(machine->governor.next_step_s, 0.3, 1e-6);
}

static void a_stream_outlasts_a_moment_of_free_memory_and_then_fades(void **state)
{
    Machine *machine = *state;

    evict(machine, 100);
    step(machine, 1);
    assert_true(machine->governor.is_streaming);
    machine->sample.machine.free_bytes = 200 * MIB;
    step(machine, 1);
    assert_true(machine->governor.is_streaming);
    step(machine, 20);
    assert_false(machine->governor.is_streaming);
    /* None begins while memory is free. */
    evict(machine, 100);
    step(machine, 1);
    assert_false(machine->governor.is_streaming);
}

/* 400 held, less the 20 that were lacking beyond the tolerated 10, less twice that ahead. */
static void as_much_goes_as_a_working_set_lacks(void **state)
{
    Machine *machine = *state;

    refault(machine, 30, TRUE);
    step(machine, STEP_S);
    assert_int_equal(keep_mib(machine), 340);
    assert_true(machine->governor.needs_room && machine->governor.is_giving_way);
    step(machine, STEP_S);
    assert_int_equal(keep_mib(machine), 380);
    assert_false(machine->governor.needs_room);
}

static void pages_that_are_swapped_back_in_are_lacking_too(void **state)
{
    Machine *machine = *state;

    evict(machine, 0);
    machine->sample.counters.swapped_in += pages(30);
    step(machine, STEP_S);
    assert_int_equal(keep_mib(machine), 340);
}

static void a_few_refaults_release_nothing(void **state)
{
    Machine *machine = *state;

    for (int i = 0; i < 100; i++) {
        refault(machine, 2, TRUE);
        step(machine, 5);
        assert_true(keep_mib(machine) > 400);
    }
}

static void our_own_reads_and_a_launchs_are_no_lack(void **state)
{
    Machine *machine = *state;

    refault(machine, 100, TRUE);
    machine->sample.own_read_bytes += 100 * MIB;
    step(machine, STEP_S);
    refault(machine, 100, TRUE);
    machine->use.is_launching = TRUE;
    step(machine, STEP_S / 10);
    machine->use.is_launching = FALSE;
    step(machine, STEP_S);
    assert_int_equal(keep_mib(machine), 490);
}

static void another_cgroups_thrashing_is_not_ours(void **state)
{
    Machine *machine = *state;

    for (int i = 0; i < 100; i++) {
        refault(machine, 10, TRUE);
        machine->sample.counters.machine_reclaim = 0;
        step(machine, STEP_S);
    }
    assert_int_equal(keep_mib(machine), 490);
    assert_false(machine->governor.wants_touch);
}

static void another_cgroups_working_set_does_not_make_our_stream_one(void **state)
{
    Machine *machine = *state;

    machine->sample.cgroup = machine->sample.machine;
    machine->sample.machine = (Memory){8000 * MIB, 6000 * MIB, 640 * MIB, 7000 * MIB};
    machine->sample.large_read_bytes = 2000 * MIB;
    for (int i = 0; i < 100; i++) {
        refault(machine, 10, TRUE);
        refault(machine, 10, FALSE);
        machine->sample.cgroup.refaulted_pages += pages(10);
        machine->sample.counters.machine_reclaim = 0;
        step(machine, STEP_S);
    }
    assert_true(keep_mib(machine) > 400);
}

static void a_reader_that_begins_within_a_trial_is_looked_for_before_room_is_given(void **state)
{
    Machine *machine = *state;

    evict(machine, 300);
    refault(machine, 1, FALSE);
    step(machine, STEP_S);
    assert_true(machine->governor.burst.room_bytes > 0);

    Governor before = machine->governor;
    refault(machine, 30, FALSE);
    step(machine, STEP_S);
    assert_true(governor_would_give_way(&before, &machine->governor));
    machine->governor = before;
    machine->sample.large_read_bytes = 2000 * MIB;
    step(machine, 0);
    assert_int_equal(keep_mib(machine), 490);
}

/* At 640 MiB in ten minutes. */
static void room_comes_back_slowly_or_once_half_of_memory_is_free(void **state)
{
    Machine *machine = *state;

    refault(machine, 310, TRUE);
    step(machine, STEP_S);
    step(machine, 60);
    assert_int_equal(keep_mib(machine), 100 + 64);
    machine->sample.machine.free_bytes = 500 * MIB;
    step(machine, 1);
    assert_int_equal(keep_mib(machine), 490);
}

static void room_is_made_ahead_of_a_growing_program_and_nothing_is_touched(void **state)
{
    Machine *machine = *state;

    evict(machine, 100);
    machine->sample.machine.available_bytes -= 100 * MIB;
    step(machine, STEP_S);
    assert_int_equal(keep_mib(machine), 540 - 2 * 100);
    assert_false(machine->governor.wants_touch);
    assert_float_equal(machine->governor.next_step_s, STEP_S, 1e-9);
}

static void room_that_a_program_has_just_left_is_held_but_not_fetched_into(void **state)
{
    Machine *machine = *state;

    machine->sample.machine.available_bytes = 230 * MIB;
    step(machine, 5);
    machine->sample.machine.available_bytes = 640 * MIB;
    step(machine, 0.001);
    assert_int_equal(machine->governor.budget.hold_bytes, 480 * MIB);
    assert_int_equal(machine->governor.budget.bytes, (230 + 10) * MIB * 3 / 4);
    assert_false(machine->governor.is_giving_way);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(three_quarters_may_stay_and_a_little_more),
        TEST(a_stream_is_touched_through_and_not_given_way_to),
        TEST(a_stream_outlasts_a_moment_of_free_memory_and_then_fades),
        TEST(as_much_goes_as_a_working_set_lacks),
        TEST(pages_that_are_swapped_back_in_are_lacking_too),
        TEST(a_few_refaults_release_nothing),
        TEST(our_own_reads_and_a_launchs_are_no_lack),
        TEST(another_cgroups_thrashing_is_not_ours),
        TEST(another_cgroups_working_set_does_not_make_our_stream_one),
        TEST(a_reader_that_begins_within_a_trial_is_looked_for_before_room_is_given),
        TEST(room_comes_back_slowly_or_once_half_of_memory_is_free),
        TEST(room_is_made_ahead_of_a_growing_program_and_nothing_is_touched),
        TEST(room_that_a_program_has_just_left_is_held_but_not_fetched_into),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
