#include "pathwalk.h"
#include "view.h"

#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <cmocka.h>

static const char table[] = "1 0 8:1 /@ / rw shared:1 - btrfs /dev/sda1 rw\n"
                            "2 1 8:1 /@home /home rw - btrfs /dev/sda1 rw\n"
                            "3 1 8:1 /@home/me /srv/my\\040files rw - btrfs /dev/sda1 rw\n"
                            "4 1 0:40 / /preload-net rw - nfs4 server:/ rw\n"
                            "5 1 0:41 / /tmp rw - tmpfs tmpfs rw\n"
                            "not a mount\n";

static void expect_location(const char *fs_path, const char *preferred, const char *expected)
{
    g_autoptr(GPtrArray) mounts = mounts_parse(table);
    g_autofree char *path =
        hostfs_locate(&(HostFs){.mounts = mounts}, mounts, makedev(8, 1), fs_path, preferred);

    if (g_strcmp0(path, expected) != 0)
        fail_msg("%s is at %s", fs_path, path ? path : "no path");
}

static void a_path_belongs_to_its_innermost_mount(void **state)
{
    g_autoptr(GPtrArray) mounts = mounts_parse(table);

    assert_int_equal(mounts->len, 5);
    assert_string_equal(mounts_find(mounts, "/homework")->point, "/");
    assert_string_equal(mounts_find(mounts, "/srv/my files/x")->root, "/@home/me");
    assert_int_equal(mounts_find(mounts, "/preload-net")->class, MOUNT_REMOTE);
    assert_int_equal(mounts_find(mounts, "/tmp/x")->class, MOUNT_MEMORY);
}

static void a_file_is_found_through_the_mount_that_shows_it(void **state)
{
    expect_location("/@/usr/bin/x", NULL, "/usr/bin/x");
    expect_location("/@", NULL, "/");
    expect_location("/@home/me/x", NULL, "/home/me/x");
    expect_location("/@snapshots/x", NULL, NULL);
    expect_location("/@/tmp/covered", NULL, NULL);
}

static void a_preferred_path_wins_only_if_it_is_the_same_file(void **state)
{
    expect_location("/@home/me/x", "/srv/my files/x", "/srv/my files/x");
    expect_location("/@home/me/x", "/usr/bin/x", "/home/me/x");
}

static void only_a_disk_keeps_its_device_number_for_a_later_mount(void **state)
{
    g_autoptr(GPtrArray) mounts = mounts_parse(table);
    g_autoptr(GPtrArray) earlier = mounts_parse("9 1 0:41 / /gone rw - tmpfs tmpfs rw\n");
    const HostFs hostfs = {.mounts = mounts};
    g_autofree char *on_disk = hostfs_locate(&hostfs, earlier, makedev(8, 1), "/@/x", NULL);
    g_autofree char *named = hostfs_locate(&hostfs, earlier, makedev(0, 41), "/x", "/tmp/x");

    assert_string_equal(on_disk, "/x");
    assert_string_equal(named, "/tmp/x");
    assert_null(hostfs_locate(&hostfs, earlier, makedev(0, 41), "/x", "/gone/x"));
}

/* No such directory exists, so any look at it would end the name there. */
static void a_remote_path_is_never_touched(void **state)
{
    g_autoptr(HostFs) hostfs = hostfs_new(NULL);
    g_autoptr(GPtrArray) mounts = mounts_parse(table);
    hostfs->mounts = mounts;
    g_autoptr(View) view = view_new(hostfs, getpid());
    g_autofree char *named = view_resolve(view, "/preload-net/a/../b//c", TRUE, NULL, NULL);
    FileFacts facts = {.mode = S_IFREG, .device = makedev(0, 40)};
    g_autofree char *located = view_locate(view, "/preload-net/b/c", &facts);

    assert_string_equal(named, "/preload-net/b/c");
    assert_string_equal(located, "/preload-net/b/c");
}

static void a_kernel_path_must_lead_to_the_same_file(void **state)
{
    g_autoptr(HostFs) hostfs = hostfs_new(NULL);
    g_autoptr(View) view = view_new(hostfs, getpid());
    FileFacts facts;
    g_autofree char *program = view_locate_link(view, "exe", &facts);

    assert_non_null(program);
    facts.inode++;
    assert_null(view_locate(view, program, &facts));

    g_autofree char *deleted = g_strconcat(program, " (deleted)", NULL);
    g_autofree char *replaced = view_locate(view, deleted, &facts);
    assert_string_equal(replaced, program);
    facts.owner++;
    assert_null(view_locate(view, deleted, &facts));
}

static void only_a_regular_file_is_opened(void **state)
{
    g_autoptr(HostFs) hostfs = hostfs_new(NULL);
    g_autofree char *program = g_file_read_link("/proc/self/exe", NULL);
    g_autofree char *start = hostfs_read(hostfs, program, 4, NULL);

    assert_string_equal(start, "\177ELF");
    assert_null(hostfs_read(hostfs, "/dev/null", 4, NULL));
    assert_null(hostfs_read(hostfs, "/proc/self/exe", 4, NULL));
}

static void a_walk_goes_up_from_where_a_link_leads(void **state)
{
    g_auto(PathWalk) walk = path_walk_begin("/a//link/../c");

    assert_string_equal(path_walk_step(&walk), "/a");
    assert_string_equal(path_walk_step(&walk), "/a/link");
    assert_true(path_walk_follow(&walk, "/x/y"));
    assert_string_equal(path_walk_step(&walk), "/x");
    assert_string_equal(path_walk_step(&walk), "/x/y");
    assert_string_equal(path_walk_step(&walk), "/x");
    assert_string_equal(path_walk_step(&walk), "/x/c");
    assert_true(path_walk_has_ended(&walk));
}

static void a_walk_gives_up_on_a_loop_as_the_kernel_does(void **state)
{
    g_auto(PathWalk) walk = path_walk_begin("/loop");
    int links = 0;

    while (g_str_equal(path_walk_step(&walk), "/loop") && path_walk_follow(&walk, "loop"))
        links++;
    assert_int_equal(links, 40);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_path_belongs_to_its_innermost_mount),
        cmocka_unit_test(a_file_is_found_through_the_mount_that_shows_it),
        cmocka_unit_test(a_preferred_path_wins_only_if_it_is_the_same_file),
        cmocka_unit_test(only_a_disk_keeps_its_device_number_for_a_later_mount),
        cmocka_unit_test(a_remote_path_is_never_touched),
        cmocka_unit_test(a_kernel_path_must_lead_to_the_same_file),
        cmocka_unit_test(only_a_regular_file_is_opened),
        cmocka_unit_test(a_walk_goes_up_from_where_a_link_leads),
        cmocka_unit_test(a_walk_gives_up_on_a_loop_as_the_kernel_does),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
