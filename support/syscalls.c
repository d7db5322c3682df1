#include "syscalls.h"

#include <sys/syscall.h>

const Syscall syscalls[] = {
    {SYS_openat, 1, 2, 0, SYSCALL_FOLLOWS | SYSCALL_OPENS},
    {SYS_openat2, 1, 2, 0, SYSCALL_FOLLOWS | SYSCALL_OPENS},
    {SYS_statx, 1, 2, 3, SYSCALL_FOLLOWS},
    {SYS_faccessat, 1, 2, 0, SYSCALL_FOLLOWS},
    {SYS_faccessat2, 1, 2, 4, SYSCALL_FOLLOWS},
    {SYS_readlinkat, 1, 2},
    {SYS_mkdirat, 1, 2},
    {SYS_unlinkat, 1, 2},
    {SYS_chdir, 0, 1, 0, SYSCALL_FOLLOWS},
    {SYS_statfs, 0, 1, 0, SYSCALL_FOLLOWS},
    {SYS_getxattr, 0, 1, 0, SYSCALL_FOLLOWS},
    {SYS_lgetxattr, 0, 1},
    {SYS_inotify_add_watch, 0, 2, 0, SYSCALL_FOLLOWS},
    {SYS_execve, 0, 1, 0, SYSCALL_FOLLOWS | SYSCALL_EXECUTES},
#ifdef SYS_mmap2
    {SYS_mmap2, 0, 0, 0, SYSCALL_MAPS},
#else
    {SYS_mmap, 0, 0, 0, SYSCALL_MAPS},
#endif
    {SYS_getdents64, 1, 0, 0, SYSCALL_LISTS},
#ifdef SYS_newfstatat
    {SYS_newfstatat, 1, 2, 4, SYSCALL_FOLLOWS},
#elif defined(SYS_fstatat64)
    {SYS_fstatat64, 1, 2, 4, SYSCALL_FOLLOWS},
#endif
/* Newer architectures have only the forms that take a directory. */
#ifdef SYS_open
    {SYS_open, 0, 1, 0, SYSCALL_FOLLOWS | SYSCALL_OPENS},
    {SYS_stat, 0, 1, 0, SYSCALL_FOLLOWS},
    {SYS_lstat, 0, 1},
    {SYS_access, 0, 1, 0, SYSCALL_FOLLOWS},
    {SYS_readlink, 0, 1},
    {SYS_mkdir, 0, 1},
    {SYS_unlink, 0, 1},
    {SYS_getdents, 1, 0, 0, SYSCALL_LISTS},
#endif
};

const guint syscall_count = G_N_ELEMENTS(syscalls);
