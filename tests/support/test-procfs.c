#include "procfs.h"

#include <setjmp.h>
#include <stdarg.h>
#include <sys/sysmacros.h>

#include <cmocka.h>

static char *stat_line(const char *comm, char state, guint flags, guint threads, guint stack)
{
    return g_strdup_printf(
        "41 (%s) %c 7 41 41 0 -1 %u 90 0 0 0 0 0 0 0 20 0 %u 0 5120 31 38 99 "
        "940 950 %u 0 0 0 0 0 0 0 0 0 17 1 0 0 0 0 0 96 97 98 141 142 142 143 0\n",
        comm, state, flags, threads, stack);
}

static ProcStat parsed(char *line)
{
    g_autofree char *text = line;
    ProcStat status;

    assert_true(procfs_parse_stat(text, &status));
    return status;
}

static void a_name_may_hold_parentheses_and_newlines(void **state)
{
    ProcStat status = parsed(stat_line("a) Z 9 (\n)", 'S', 0, 1, 1));

    assert_string_equal(status.comm, "a) Z 9 (\n)");
    assert_int_equal(status.parent, 7);
    assert_int_equal(status.start_ticks, 5120);
    assert_true(!status.ended && status.has_executed && status.has_arguments);
}

static void a_zombie_has_ended_unless_its_threads_go_on(void **state)
{
    assert_true(parsed(stat_line("a", 'Z', 0, 1, 1)).ended);
    assert_false(parsed(stat_line("a", 'Z', 0, 3, 1)).ended);
}

static void flags_and_layout_tell_forks_kernel_threads_and_execs(void **state)
{
    ProcStat before = parsed(stat_line("a", 'S', 0x40, 1, 1));

    assert_false(before.has_executed || before.is_kernel_thread);
    assert_true(parsed(stat_line("a", 'S', 0x200000, 1, 1)).is_kernel_thread);
    assert_int_equal(before.image, parsed(stat_line("renamed", 'R', 0, 2, 1)).image);
    assert_int_not_equal(before.image, parsed(stat_line("a", 'S', 0, 1, 2)).image);
}

static void a_cut_stat_is_refused(void **state)
{
    ProcStat status;

    assert_false(procfs_parse_stat("", &status));
    assert_false(procfs_parse_stat("41 (a", &status));
    assert_false(procfs_parse_stat("41 (a) S 7 41", &status));
}

static void status_gives_the_real_user_and_the_groups(void **state)
{
    const char *text = "Name:\tUid: 0\nPPid:\t7\nUid:\t1000\t0\t0\t0\nGid:\t100\t100\t100\t100\n"
                       "FDSize:\t64\nGroups:\t4 27 \n5\n";

    assert_int_equal(procfs_parse_parent(text), 7);
    assert_int_equal(procfs_parse_uid(text), 1000);
    assert_int_equal(procfs_parse_uid("Name:\tx\n"), PROC_NO_UID);
    assert_true(procfs_parse_membership(text, 100) && procfs_parse_membership(text, 27));
    assert_false(procfs_parse_membership(text, 64) || procfs_parse_membership(text, 5));
}

static void maps_give_whole_lines_that_name_files(void **state)
{
    char text[] = "5000-7000 r-xp 00002000 103:0a 12      /opt/My App/lib x.so\n"
                  "7000-8000 rw-p 00000000 00:00 0 \n"
                  "8000-9000 rw-p 00000000 00:00 0        [heap]\n"
                  "9000-a000 ---p 00000000 08:01 13       /gap\n"
                  "a000-b000 r--p 00000000 08:01 14       /cut";
    g_autoptr(GArray) mappings = procfs_parse_maps(text);

    assert_int_equal(mappings->len, 2);
    const ProcMapping *first = &g_array_index(mappings, ProcMapping, 0);
    assert_string_equal(first->path, "/opt/My App/lib x.so");
    assert_true(first->start == 0x5000 && first->end == 0x7000 && first->offset == 0x2000);
    assert_true(first->device == makedev(259, 10) && first->inode == 12 && first->accessible);
    assert_false(g_array_index(mappings, ProcMapping, 1).accessible);
}

static void a_cut_word_is_left_out(void **state)
{
    g_auto(GStrv) words = procfs_parse_words("sh\0\0/usr/bi", 11);

    assert_true(g_strv_equal((const char *const *)words, (const char *[]){"sh", "", NULL}));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_name_may_hold_parentheses_and_newlines),
        cmocka_unit_test(a_zombie_has_ended_unless_its_threads_go_on),
        cmocka_unit_test(flags_and_layout_tell_forks_kernel_threads_and_execs),
        cmocka_unit_test(a_cut_stat_is_refused),
        cmocka_unit_test(status_gives_the_real_user_and_the_groups),
        cmocka_unit_test(maps_give_whole_lines_that_name_files),
        cmocka_unit_test(a_cut_word_is_left_out),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
