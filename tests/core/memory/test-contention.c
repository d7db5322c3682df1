#include <math.h>
#include <unistd.h>

#include "memory/contention.h"
#include "unit.h"

#define STEP_S 0.25

/* A full machine with 1000 MiB of cache, of which 700 are held. */
typedef struct {
    Contention contention;
    MemoryLook look;
} Machine;

/* What happens in one step, in MiB. */
typedef struct {
    double read, refaulted, activated, swapped_in, own, large;
} Step;

static guint64 pages(double mib)
{
    return (guint64)(mib * MIB) / (guint64)getpagesize();
}

static RoomVerdict take_step(Machine *machine, Step step)
{
    ReclaimCounters *counters = &machine->look.counters;

    machine->look.time_s += STEP_S;
    counters->scanned += pages(step.read);
    counters->evicted += pages(step.read);
    if (machine->look.memory.cgroup.total_bytes == 0)
        counters->machine_reclaim += pages(step.read);
    counters->refaulted += pages(step.refaulted);
    counters->activated += pages(step.activated);
    counters->swapped_in += pages(step.swapped_in);
    machine->look.own_read_bytes += (guint64)(step.own * MIB);
    machine->look.large_read_bytes = step.large * MIB;
    return contention_look(&machine->contention, &machine->look);
}

/* Returns the seconds until the first verdict other than "enough", or INFINITY. */
static double run(Machine *machine, Step step, double duration_s)
{
    for (int i = 1; i * STEP_S <= duration_s; i++) {
        if (take_step(machine, step) != ROOM_IS_ENOUGH)
            return i * STEP_S;
    }
    return INFINITY;
}

static Machine full_machine(void)
{
    Machine machine = {
        .look.memory = {{1200 * MIB, 0, 1000 * MIB, 1000 * MIB}, .held_bytes = 700 * MIB}};

    machine.look.time_s = 1000;
    take_step(&machine, (Step){0});
    return machine;
}

static void a_stream_is_touched_through_and_not_given_way_to(void **state)
{
    Machine machine = full_machine();

    assert_false(contention_wants_touch(&machine.contention));
    assert_true(isinf(run(&machine, (Step){.read = 100}, 60)));
    assert_true(contention_wants_touch(&machine.contention));
    assert_true(contention_is_streaming(&machine.contention));
    /* A pass over the 300 MiB that are not held takes 0.75 s. */
    assert_float_equal(contention_interval_s(&machine.contention, FALSE), 0.75 / 4, 1e-6);

    Machine emptied = machine;
    emptied.look.memory.machine.free_bytes = 900 * MIB;
    take_step(&emptied, (Step){0});
    assert_false(contention_is_streaming(&emptied.contention));
    run(&machine, (Step){0}, 60);
    assert_false(contention_is_streaming(&machine.contention));
}

static void a_working_set_is_noticed_within_a_second(void **state)
{
    Machine small = full_machine(), swapped = full_machine(), large = full_machine();

    assert_true(run(&small, (Step){.read = 5, .refaulted = 5, .activated = 5}, 60) <= 1);
    assert_true(run(&swapped, (Step){.read = 5, .swapped_in = 5}, 60) <= 1);
    assert_true(isinf(run(&large, (Step){.read = 25}, 8)));
    assert_true(run(&large, (Step){.read = 25, .refaulted = 25}, 60) <= 1);
}

static void rereads_that_more_room_would_not_save_are_let_pass(void **state)
{
    Machine film = full_machine(), ours = full_machine(), once = full_machine();

    assert_true(isinf(run(&film, (Step){.read = 25, .refaulted = 25, .large = 25}, 60)));
    assert_true(isinf(run(&ours, (Step){25, 25, 25, .own = 25}, 60)));
    assert_true(isinf(run(&once, (Step){.read = 25, .refaulted = 25}, 3)));
    run(&once, (Step){0}, 2);
    assert_true(isinf(run(&once, (Step){.read = 25, .refaulted = 25}, 3)));
}

static void a_launch_is_excused_its_footprint_and_no_more(void **state)
{
    Machine machine = full_machine();

    contention_excuse(&machine.contention, 100 * MIB, machine.look.time_s + 20);
    assert_float_equal(run(&machine, (Step){25, 25, 25}, 60), 5 * STEP_S, 0);
}

static void another_cgroups_thrashing_is_not_ours(void **state)
{
    Machine machine = full_machine();

    machine.look.memory.cgroup = (Memory){500 * MIB, 0, 400 * MIB, 400 * MIB};
    assert_true(isinf(run(&machine, (Step){25, 25, 25}, 10)));
    machine.look.memory.cgroup.refaulted_pages += pages(25);
    assert_int_equal(take_step(&machine, (Step){25, 25, 25}), ROOM_IS_LACKING);
}

static void nothing_is_touched_while_programs_grow(void **state)
{
    Machine machine = full_machine();

    machine.look.memory.machine.available_bytes = 800 * MIB;
    take_step(&machine, (Step){.read = 200});
    assert_false(contention_wants_touch(&machine.contention));
}

static void room_is_made_ahead_of_a_growing_program_and_not_for_noise(void **state)
{
    Machine growing = full_machine(), noisy = full_machine(), limited = full_machine();

    limited.look.memory.cgroup = (Memory){200 * MIB, 0, 100 * MIB, 100 * MIB};
    take_step(&limited, (Step){0});
    assert_int_equal(contention_room_ahead(&limited.contention), 100 * MIB);

    growing.look.memory.machine.available_bytes = 800 * MIB;
    take_step(&growing, (Step){0});
    assert_int_equal(contention_room_ahead(&growing.contention), 400 * MIB);
    assert_true(contention_interval_s(&growing.contention, FALSE) < 0.1);
    run(&growing, (Step){0}, 2);
    assert_int_equal(contention_room_ahead(&growing.contention), 800 * MIB);

    for (guint64 step = 0; step < 20; step++) {
        noisy.look.memory.machine.available_bytes = (950 + step % 2 * 50) * MIB;
        take_step(&noisy, (Step){.read = 100});
        assert_true(contention_room_ahead(&noisy.contention) >= 950 * MIB);
    }
}

static void rests_double_while_the_need_lasts_and_end_once_memory_is_free(void **state)
{
    Machine machine = full_machine();
    Contention *contention = &machine.contention;

    contention_begin_rest(contention, 1000);
    assert_true(contention_is_resting(contention, 1004));
    assert_false(contention_is_resting(contention, 1006));
    contention_begin_rest(contention, 1007);
    assert_true(contention_is_resting(contention, 1016));
    contention->last.memory.machine.free_bytes = 900 * MIB;
    assert_false(contention_is_resting(contention, 1016));
    contention_begin_rest(contention, 5000);
    assert_float_equal(contention->rest_until_s, 5005, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stream_is_touched_through_and_not_given_way_to),
        cmocka_unit_test(a_working_set_is_noticed_within_a_second),
        cmocka_unit_test(rereads_that_more_room_would_not_save_are_let_pass),
        cmocka_unit_test(a_launch_is_excused_its_footprint_and_no_more),
        cmocka_unit_test(another_cgroups_thrashing_is_not_ours),
        cmocka_unit_test(nothing_is_touched_while_programs_grow),
        cmocka_unit_test(room_is_made_ahead_of_a_growing_program_and_not_for_noise),
        cmocka_unit_test(rests_double_while_the_need_lasts_and_end_once_memory_is_free),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
