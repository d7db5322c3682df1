/* Learning a disk's speed from synthetic counters. */
#include "machine/speed.h"
#include "unit.h"

#define KIB 1024

static const DiskSpeed laptop_disk = {0.014, 80e6};
static const DiskSpeed usb_stick = {0.0008, 25e6};
static const DiskSpeed nvme = {0.00008, 2000e6};

typedef struct {
    SpeedEstimate estimate;
    DiskCounters counters;
} Bench;

static Bench claiming(gboolean to_rotate)
{
    return (Bench){speed_estimate_new(to_rotate)};
}

/* Counts reads that each keep the disk busy for `each_s`, with `queued` of them always waiting. */
static void count_reads(Bench *bench, guint64 reads, guint64 bytes, double each_s, int queued)
{
    bench->counters.reads += reads;
    bench->counters.read_bytes += reads * bytes;
    bench->counters.busy_ms += (guint64)((double)reads * each_s * 1000);
    bench->counters.read_ms += (guint64)((double)reads * each_s * 1000 * queued);
    speed_estimate_update(&bench->estimate, &bench->counters);
}

/* Scattered small reads and sequential large ones, in turn. */
static void use(Bench *bench, const DiskSpeed *truth)
{
    for (int i = 0; i < 20; i++) {
        count_reads(bench, 1000, 8 * KIB, truth->seek_s + 8 * KIB / truth->bytes_per_s, 1);
        count_reads(bench, 200, MIB, truth->seek_s / 10 + MIB / truth->bytes_per_s, 2);
    }
}

static void assert_near(double value, double expected, double factor)
{
    if (value < expected / factor || value > expected * factor)
        fail_msg("%g is not within a factor of %g of %g", value, factor, expected);
}

static void the_counters_outweigh_any_claim(void **state)
{
    const DiskSpeed *const devices[] = {&laptop_disk, &usb_stick, &nvme};

    for (guint i = 0; i < 2 * G_N_ELEMENTS(devices); i++) {
        const DiskSpeed *truth = devices[i / 2];
        Bench bench = claiming(i % 2 == 1);
        use(&bench, truth);
        assert_near(bench.estimate.speed.seek_s, truth->seek_s, 1.5);
        assert_near(bench.estimate.speed.bytes_per_s, truth->bytes_per_s, 2);
        assert_int_equal(speed_has_slow_seeks(&bench.estimate.speed), truth == &laptop_disk);
    }
}

static void the_claim_stands_until_there_are_reads(void **state)
{
    Bench bench = claiming(TRUE);

    count_reads(&bench, 10, 4 * KIB, 0.0001, 1);
    assert_true(speed_has_slow_seeks(&bench.estimate.speed));
    count_reads(&bench, 5000, 4 * KIB, 0.0001, 1);
    assert_false(speed_has_slow_seeks(&bench.estimate.speed));
}

static void a_claim_to_rotate_falls_to_reads_that_no_hard_disk_could_serve(void **state)
{
    Bench bench = claiming(TRUE);

    count_reads(&bench, 2000, MIB, MIB / 280e6, 1);
    assert_true(speed_has_slow_seeks(&bench.estimate.speed));
    count_reads(&bench, 2000, MIB, MIB / 1000e6, 1);
    assert_false(speed_has_slow_seeks(&bench.estimate.speed));
    /* An array of hard disks may be that fast, and then its small reads tell. */
    count_reads(&bench, 1000, 4 * KIB, 0.008, 1);
    assert_true(speed_has_slow_seeks(&bench.estimate.speed));
}

static void sorted_sweeps_and_copies_do_not_make_a_hard_disk_look_like_flash(void **state)
{
    Bench bench = claiming(TRUE);

    for (int i = 0; i < 50; i++) {
        count_reads(&bench, 2000, 4 * KIB, 0.0003, 32);
        count_reads(&bench, 2000, 128 * KIB, 0.0007, 1);
    }
    assert_near(bench.estimate.speed.seek_s, 0.008, 1.01);
}

static void slow_writes_and_long_queues_do_not_make_flash_look_like_a_hard_disk(void **state)
{
    Bench bench = claiming(FALSE);

    for (int i = 0; i < 50; i++) {
        bench.counters.busy_ms += 5000;
        bench.counters.write_ms += 5000;
        bench.counters.read_ms += 4000;
        count_reads(&bench, 100, 4 * KIB, 0.0002, 1);
        count_reads(&bench, 2000, 4 * KIB, 0.0002, 64);
    }
    assert_near(bench.estimate.speed.seek_s, 0.0002, 1.01);
}

static void counters_that_wrap_teach_nothing(void **state)
{
    Bench bench = claiming(TRUE);

    use(&bench, &usb_stick);
    DiskSpeed before = bench.estimate.speed;
    bench.counters.read_ms = 0;
    count_reads(&bench, 100, 4 * KIB, 0.05, 1);
    assert_memory_equal(&bench.estimate.speed, &before, sizeof before);
    use(&bench, &laptop_disk);
    assert_true(speed_has_slow_seeks(&bench.estimate.speed));
}

static void a_claim_to_rotate_is_no_measurement(void **state)
{
    Bench bench = {speed_estimate_new(TRUE)};
    DiskSpeed speed = speed_measured(&bench.estimate);

    assert_false(speed_has_slow_seeks(&speed));
    use(&bench, &laptop_disk);
    speed = speed_measured(&bench.estimate);
    assert_memory_equal(&speed, &bench.estimate.speed, sizeof speed);
    assert_true(speed_has_slow_seeks(&speed));
}

static void one_app_in_large_reads_measures_the_bandwidth(void **state)
{
    Bench bench = claiming(TRUE);

    count_reads(&bench, 60, MIB, MIB / laptop_disk.bytes_per_s, 2);
    assert_near(speed_measured(&bench.estimate).bytes_per_s, laptop_disk.bytes_per_s, 2);
}

static void time_in_the_queue_of_flash_is_not_counted_as_saved(void **state)
{
    const DiskSpeed *const devices[] = {&usb_stick, &nvme};

    for (guint i = 0; i < 2 * G_N_ELEMENTS(devices); i++) {
        const DiskSpeed *truth = devices[i / 2];
        Bench bench = claiming(i % 2 == 1);
        for (int round = 0; round < 20; round++) {
            count_reads(&bench, 200, MIB, MIB / truth->bytes_per_s, 2);
            count_reads(&bench, 1000, 4 * KIB, truth->seek_s + 4 * KIB / truth->bytes_per_s,
                        truth == &nvme ? 16 : 2);
        }
        assert_near(speed_measured(&bench.estimate).seek_s, truth->seek_s, 1.25);
    }
}

static void sorted_sweeps_do_not_lower_what_a_hard_disks_seek_is_worth(void **state)
{
    Bench bench = claiming(TRUE);

    use(&bench, &laptop_disk);
    for (int i = 0; i < 50; i++)
        count_reads(&bench, 2000, 4 * KIB, 0.0005, 32);
    assert_near(speed_measured(&bench.estimate).seek_s, laptop_disk.seek_s, 1.5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_counters_outweigh_any_claim),
        cmocka_unit_test(the_claim_stands_until_there_are_reads),
        cmocka_unit_test(a_claim_to_rotate_falls_to_reads_that_no_hard_disk_could_serve),
        cmocka_unit_test(sorted_sweeps_and_copies_do_not_make_a_hard_disk_look_like_flash),
        cmocka_unit_test(slow_writes_and_long_queues_do_not_make_flash_look_like_a_hard_disk),
        cmocka_unit_test(a_claim_to_rotate_is_no_measurement),
        cmocka_unit_test(one_app_in_large_reads_measures_the_bandwidth),
        cmocka_unit_test(time_in_the_queue_of_flash_is_not_counted_as_saved),
        cmocka_unit_test(sorted_sweeps_do_not_lower_what_a_hard_disks_seek_is_worth),
        cmocka_unit_test(counters_that_wrap_teach_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
