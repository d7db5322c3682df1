/* From a mount to its disks, in a made-up /sys. */
#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

#include "machine/volume.h"
#include "unit.h"

static const char table[] =
    "1 0 8:1 / / rw - ext4 /dev/root rw\n"
    "2 1 8:2 / /var rw - xfs /dev/sda2 rw\n"
    "3 1 253:1 / /home rw - ext4 /dev/mapper/vg-home rw\n"
    "4 1 7:0 / /snap/app ro - squashfs /dev/loop0 ro\n"
    "5 1 0:30 /@ /pool rw - btrfs /dev/sdd rw,compress=zstd:3\n"
    "6 1 0:31 / /fuse rw - fuse.sshfs /dev/sda1 rw\n"
    "7 1 7:1 / /model rw - ext4 /dev/loop1 rw\n"
    "8 1 0:32 / /merged rw - overlay o rw,lowerdir=/snap/app:/pool/a\\134:b,upperdir=/var/up\n"
    "9 1 0:33 / /var rw - overlay o ro,lowerdir+=/var/a\\054b,lowerdir+=relative\n"
    "10 1 7:2 / /raw rw - ext4 /dev/loop2 rw\n"
    "11 1 7:3 / /pool/images rw - ext4 /dev/loop3 rw\n"
    "12 1 0:34 / /tank rw - zfs tank rw\n"
    "13 1 0:35 / /on-zfs rw - overlay o ro,lowerdir=/a:/tank/b\n"
    "14 1 0:36 / /on-fuse rw - overlay o ro,lowerdir=/fuse/a:/b\n"
    "15 1 0:37 / /cluster rw - futurefs server rw\n"
    "16 1 259:0 / /pmem rw - ext4 /dev/pmem0 rw,dax=always\n"
    "17 1 259:1 / /plain rw - ext4 /dev/pmem1 rw,dax=never\n";

typedef struct {
    char *root;
    GPtrArray *mounts;
    VolumeFinder *finder;
} Fixture;

static char *make_room(const Fixture *fixture, const char *name)
{
    char *path = g_build_filename(fixture->root, name, NULL);
    g_autofree char *folder = g_path_get_dirname(path);

    assert_int_equal(g_mkdir_with_parents(folder, 0700), 0);
    return path;
}

static void put(const Fixture *fixture, const char *device, const char *name, const char *text)
{
    g_autofree char *relative = g_build_filename("devices", device, name, NULL);
    g_autofree char *path = make_room(fixture, relative);

    assert_true(g_file_set_contents_full(path, text, -1, G_FILE_SET_CONTENTS_NONE, 0600, NULL));
}

static void link_device(const Fixture *fixture, const char *folder, const char *name,
                        const char *device)
{
    g_autofree char *own_name = g_path_get_basename(device);
    g_autofree char *relative = g_build_filename(folder, name ? name : own_name, NULL);
    g_autofree char *path = make_room(fixture, relative);
    g_autofree char *target = g_build_filename(fixture->root, "devices", device, NULL);

    assert_int_equal(symlink(target, path), 0);
}

static int set_up(void **state)
{
    static const char *const devices[][2] = {
        {"sda", "8:0"},   {"sda/sda1", "8:1"},  {"sda/sda2", "8:2"}, {"sdb", "8:16"},
        {"sdc", "8:32"},  {"sdb/sdb1", "8:17"}, {"sdd", "8:48"},     {"sde", "8:64"},
        {"md0", "9:0"},   {"dm-0", "253:0"},    {"dm-1", "253:1"},   {"loop0", "7:0"},
        {"loop1", "7:1"}, {"loop2", "7:2"},     {"loop3", "7:3"}};
    Fixture *fixture = g_new(Fixture, 1);

    fixture->root = g_dir_make_tmp("preload-volume-XXXXXX", NULL);
    fixture->mounts = mounts_parse(table);
    fixture->finder = volume_finder_new(fixture->root);
    for (guint i = 0; i < G_N_ELEMENTS(devices); i++) {
        put(fixture, devices[i][0], strchr(devices[i][0], '/') ? "partition" : "diskseq", "1\n");
        link_device(fixture, "dev/block", devices[i][1], devices[i][0]);
        link_device(fixture, "class/block", NULL, devices[i][0]);
    }
    /* LVM on LUKS on RAID. */
    link_device(fixture, "devices/dm-1/slaves", NULL, "dm-0");
    link_device(fixture, "devices/dm-0/slaves", NULL, "md0");
    link_device(fixture, "devices/md0/slaves", NULL, "sdb/sdb1");
    link_device(fixture, "devices/md0/slaves", NULL, "sdc");
    link_device(fixture, "fs/btrfs/another/devices", NULL, "sdc");
    link_device(fixture, "fs/btrfs/ours/devices", NULL, "sdd");
    link_device(fixture, "fs/btrfs/ours/devices", NULL, "sde");
    put(fixture, "loop0", "loop/backing_file", "/home/my app.snap (deleted)\n");
    put(fixture, "loop1", "loop/backing_file", "/fuse/image\n");
    put(fixture, "loop2", "loop/backing_file", "/dev/sdb1\n");
    put(fixture, "loop3", "loop/backing_file", "/pool/images/covered.img\n");
    *state = fixture;
    return 0;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    return remove(path);
}

static int tear_down(void **state)
{
    Fixture *fixture = *state;
    int result = nftw(fixture->root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);

    volume_finder_free(fixture->finder);
    g_ptr_array_unref(fixture->mounts);
    g_free(fixture->root);
    g_free(fixture);
    return result;
}

static Volume *find(const Fixture *fixture, const char *path)
{
    return volume_find(fixture->finder, fixture->mounts, mounts_find(fixture->mounts, path));
}

static void expect_disks(const Fixture *fixture, const char *path, const char *expected)
{
    g_autoptr(Volume) volume = find(fixture, path);
    g_autoptr(GString) names = g_string_new(NULL);

    for (guint i = 0; i < volume->disks->len; i++)
        g_string_append_printf(names, "%s ", disk_name(volume->disks->pdata[i]));
    assert_string_equal(g_strchomp(names->str), expected);
}

static void every_kind_of_stack_leads_to_its_disks(void **state)
{
    expect_disks(*state, "/", "sda");
    expect_disks(*state, "/home", "sdb sdc");
    expect_disks(*state, "/snap/app", "sdb sdc");
    expect_disks(*state, "/pool", "sdd sde");
    expect_disks(*state, "/raw", "sdb");
    expect_disks(*state, "/merged", "sda sdb sdc sdd sde");
}

static void a_mount_may_cover_its_own_layer_or_image(void **state)
{
    expect_disks(*state, "/var", "sda");
    expect_disks(*state, "/pool/images", "sdd sde");
}

static void the_last_block_device_that_can_be_reached_is_the_disk(void **state)
{
    expect_disks(*state, "/model", "loop1");
    expect_disks(*state, "/fuse", "");
    expect_disks(*state, "/pmem", "");
}

static void a_stack_that_leads_back_to_itself_ends(void **state)
{
    put(*state, "loop2", "loop/backing_file", "/dev/loop2\n");
    expect_disks(*state, "/raw", "loop2");
}

static void a_disk_is_shared_until_its_medium_changes(void **state)
{
    g_autoptr(Volume) root = find(*state, "/");
    g_autoptr(Volume) var = find(*state, "/var");

    assert_ptr_equal(root->disks->pdata[0], var->disks->pdata[0]);
    put(*state, "sda", "diskseq", "2\n");
    g_autoptr(Volume) later = find(*state, "/");
    assert_ptr_not_equal(root->disks->pdata[0], later->disks->pdata[0]);
}

static void the_window_and_the_metadata_belong_to_the_device_on_top(void **state)
{
    put(*state, "dm-1", "queue/read_ahead_kb", "512\n");
    put(*state, "dm-1", "queue/max_sectors_kb", "120\n");
    put(*state, "sdc", "queue/read_ahead_kb", "64\n");
    put(*state, "sdc", "queue/max_sectors_kb", "64\n");
    g_autoptr(Volume) home = find(*state, "/home");
    g_autoptr(Volume) root = find(*state, "/");
    g_autoptr(Volume) pool = find(*state, "/pool");

    assert_int_equal(home->window_bytes, 512 << 10);
    assert_string_equal(home->metadata_node, "/dev/dm-1");
    assert_string_equal(root->metadata_node, "/dev/sda1");
    assert_null(pool->metadata_node);
}

static void a_volume_sleeps_if_any_of_its_disks_does(void **state)
{
    put(*state, "sdb", "device/power/runtime_status", "suspended\n");
    put(*state, "sdc", "queue/rotational", "1\n");
    g_autoptr(Volume) home = find(*state, "/home");

    /* That one is flash. */
    assert_null(volume_sleeping_disk(home, 600));
    put(*state, "sdc", "device/power/runtime_status", "suspended\n");
    assert_string_equal(disk_name(volume_sleeping_disk(home, 600)), "sdc");
}

static void the_reads_since_boot_count_except_on_a_loop_device(void **state)
{
    const char *const devices[] = {"sda", "loop1"};

    for (guint i = 0; i < G_N_ELEMENTS(devices); i++) {
        put(*state, devices[i], "queue/rotational", "1\n");
        put(*state, devices[i], "stat", " 9000 0 144000 1800 0 0 0 0 0 1500 1800\n");
    }
    g_autoptr(Volume) root = find(*state, "/");
    g_autoptr(Volume) model = find(*state, "/model");
    assert_true(disk_speed(root->disks->pdata[0]).seek_s < 0.0003);
    assert_true(disk_speed(model->disks->pdata[0]).seek_s > 0.007);
}

static void a_queue_has_a_scheduler_and_a_depth(void **state)
{
    g_autoptr(Volume) root = find(*state, "/");

    put(*state, "sda", "queue/scheduler", "none\n");
    put(*state, "sda", "mq/0/nr_tags", "256\n");
    DiskQueue queue = disk_read_queue(root->disks->pdata[0]);
    assert_string_equal(queue.scheduler, "none");
    assert_int_equal(queue.depth, 256);

    put(*state, "sda", "queue/scheduler", "none [mq-deadline] bfq \n");
    put(*state, "sda", "device/queue_depth", "1\n");
    queue = disk_read_queue(root->disks->pdata[0]);
    assert_string_equal(queue.scheduler, "mq-deadline");
    assert_int_equal(queue.depth, 1);
}

static void a_request_that_has_not_ended_counts_as_busy(void **state)
{
    const DiskCounters before = {.time_us = 0, .completed = 5, .in_flight = 1, .busy_ms = 100};
    const DiskCounters stuck = {.time_us = 40000, .completed = 5, .in_flight = 1, .busy_ms = 100};
    const DiskCounters done = {.time_us = 40000, .completed = 6, .busy_ms = 110};

    assert_float_equal(disk_busy_share(&before, &stuck), 1, 1e-6);
    assert_float_equal(disk_busy_share(&before, &done), 0.25, 1e-6);
}

static void unknown_and_stacked_filesystems_are_judged_by_what_is_under_them(void **state)
{
    const GPtrArray *mounts = ((Fixture *)*state)->mounts;

    assert_int_equal(mounts_find(mounts, "/cluster")->class, MOUNT_REMOTE);
    assert_int_equal(mounts_find(mounts, "/on-fuse")->class, MOUNT_REMOTE);
    assert_int_equal(mounts_find(mounts, "/merged")->class, MOUNT_LOCAL);
    assert_true(mounts_find(mounts, "/on-zfs")->bypasses_page_cache);
    assert_true(mounts_find(mounts, "/pmem")->bypasses_page_cache);
    assert_false(mounts_find(mounts, "/plain")->bypasses_page_cache);
    assert_false(mounts_find(mounts, "/merged")->bypasses_page_cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(every_kind_of_stack_leads_to_its_disks),
        TEST(a_mount_may_cover_its_own_layer_or_image),
        TEST(the_last_block_device_that_can_be_reached_is_the_disk),
        TEST(a_stack_that_leads_back_to_itself_ends),
        TEST(a_disk_is_shared_until_its_medium_changes),
        TEST(the_window_and_the_metadata_belong_to_the_device_on_top),
        TEST(a_volume_sleeps_if_any_of_its_disks_does),
        TEST(the_reads_since_boot_count_except_on_a_loop_device),
        TEST(a_queue_has_a_scheduler_and_a_depth),
        TEST(a_request_that_has_not_ended_counts_as_busy),
        TEST(unknown_and_stacked_filesystems_are_judged_by_what_is_under_them),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
