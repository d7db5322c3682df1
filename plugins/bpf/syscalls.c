#include "syscalls.h"

#include <glib.h>
#include <sys/syscall.h>

static const struct {
    guint number;
    struct syscall_rule rule;
} known[] = {
    {SYS_openat, {1, 2, 0, FLAG_FOLLOW | FLAG_OPEN}},
    {SYS_openat2, {1, 2, 0, FLAG_FOLLOW | FLAG_OPEN}},
    {SYS_statx, {1, 2, 3, FLAG_FOLLOW}},
    {SYS_faccessat, {1, 2, 0, FLAG_FOLLOW}},
    {SYS_faccessat2, {1, 2, 4, FLAG_FOLLOW}},
    {SYS_readlinkat, {1, 2}},
    {SYS_mkdirat, {1, 2}},
    {SYS_unlinkat, {1, 2}},
    {SYS_chdir, {0, 1, 0, FLAG_FOLLOW}},
    {SYS_statfs, {0, 1, 0, FLAG_FOLLOW}},
    {SYS_getxattr, {0, 1, 0, FLAG_FOLLOW}},
    {SYS_lgetxattr, {0, 1}},
    {SYS_inotify_add_watch, {0, 2, 0, FLAG_FOLLOW}},
    {SYS_execve, {0, 1, 0, FLAG_FOLLOW | FLAG_EXECUTE}},
#ifdef SYS_mmap
    {SYS_mmap, {0, 0, 0, FLAG_MAP}},
#endif
    {SYS_getdents64, {1, 0, 0, FLAG_LIST}},
#ifdef SYS_newfstatat
    {SYS_newfstatat, {1, 2, 4, FLAG_FOLLOW}},
#endif
/* Newer architectures have only the forms that take a directory. */
#ifdef SYS_open
    {SYS_open, {0, 1, 0, FLAG_FOLLOW | FLAG_OPEN}},
    {SYS_stat, {0, 1, 0, FLAG_FOLLOW}},
    {SYS_lstat, {0, 1}},
    {SYS_access, {0, 1, 0, FLAG_FOLLOW}},
    {SYS_readlink, {0, 1}},
    {SYS_mkdir, {0, 1}},
    {SYS_unlink, {0, 1}},
    {SYS_getdents, {1, 0, 0, FLAG_LIST}},
#endif
};

void syscalls_fill(struct syscall_rule rules[MAX_SYSCALLS])
{
    for (guint i = 0; i < G_N_ELEMENTS(known); i++) {
        if (known[i].number < MAX_SYSCALLS)
            rules[known[i].number] = known[i].rule;
    }
}
