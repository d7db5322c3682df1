/* The system calls that look names up, list folders or map files, by their numbers on this
 * architecture. */
#pragma once

#include <glib.h>

typedef enum {
    SYSCALL_FOLLOWS = 1 << 0, /* a link at the end of the name is followed */
    SYSCALL_OPENS = 1 << 1,
    SYSCALL_LISTS = 1 << 2,
    SYSCALL_EXECUTES = 1 << 3,
    SYSCALL_MAPS = 1 << 4,
} SyscallEffects;

typedef struct {
    guint number;
    /* Arguments count from 1; 0 is none. */
    guint8 directory_argument, name_argument, at_flags_argument;
    guint8 effects;
} Syscall;

extern const Syscall syscalls[];
extern const guint syscall_count;
