/* What the kernel programs and the plugin pass to each other. */
#pragma once

#include <linux/types.h>

#define MAX_SYSCALLS 512
#define MAX_ARGUMENT_BYTES 4096
#define EVENT_COMM_SIZE 16
/* How many ids of files and directories the kernel remembers having described. */
#define DESCRIBED_IDS 1024
/* How many copies there are of each hook that can be preempted; see HOOK() in output.bpf.h. */
#define MAX_HOOK_COPIES 4

/* Texts follow the struct, each ending in a NUL. A "walk" is a path as a series of texts, from the
 * file's own name up, and then an empty text. */
enum event_type {
    /* Walks: the program in its namespace, the program in its filesystem, the root in its
     * namespace, and the root in its filesystem. */
    EVENT_EXEC = 1,
    /* The exec is complete. The working directory as a walk from the root; the name given to
     * execve(); that of the #! interpreter, or the same again; then the arguments. */
    EVENT_ARGUMENTS,
    EVENT_FORK,
    EVENT_EXIT,
    /* Precedes a process's first range of a file. Its name; then, with FLAG_WALK, its directory as
     * a walk in its filesystem. */
    EVENT_FILE,
    EVENT_RANGE,
    /* The name. With FLAG_FILE, the last name of the file that was opened. With FLAG_WALK, the
     * directory that the name is relative to, as a walk from the root. */
    EVENT_NAME,
    /* The system call hook has run STRAY_CALLS_PER_EVENT more times for untraced processes. */
    EVENT_BUSY,
};

#define STRAY_CALLS_PER_EVENT 10000

enum event_flag {
    FLAG_SCRIPT = 1 << 0,  /* EXEC: the program is the interpreter of another file */
    FLAG_UNNAMED = 1 << 1, /* EXEC: the program has no path */
    FLAG_FOLLOW = 1 << 2,  /* NAME: a link at its end is followed */
    FLAG_OPEN = 1 << 3,    /* NAME: it was opened */
    FLAG_LIST = 1 << 4,    /* NAME: it was listed */
    FLAG_EXECUTE = 1 << 5, /* in a syscall_rule: success leaves no name to read */
    FLAG_MAP = 1 << 6,     /* RANGE: it was faulted in. In a syscall_rule: the call is mmap() */
    FLAG_WALK = 1 << 7,    /* FILE, NAME: the directory's id is new, so its path is included */
    FLAG_FILE = 1 << 8,    /* NAME: a regular file was opened, and the event describes it */
    FLAG_MISSING = 1 << 9, /* NAME: there is no such file */
};

struct event {
    __u16 type, flags;
    __s32 pid;
    union {
        struct {
            __s32 parent;
            __u32 uid, program_owner, program_device, root_device, namespace;
            __u32 stamp; /* as in struct tracing */
        } process;       /* EXEC, FORK */
        char comm[EVENT_COMM_SIZE];
        struct {
            __u64 id, directory_id, size_bytes;
            __u32 inode, device; /* Overlayfs keeps only the low 32 bits of an inode number. */
        } file;
        struct {
            __u64 directory_id, size_bytes;
            __u32 inode, parent_inode;
            __u32 root_token; /* changes with the process's root */
        } name;
        struct {
            __u64 id, first_page, last_page;
        } range;
    };
};

/* An entry of the kernel's list of traced processes. */
struct tracing {
    __u32 serial; /* differs each time tracing begins */
    __u32 stamp;  /* differs with each exec, so that a verdict on the last does not end this one */
};

/* Where a system call has its name. Arguments count from 1; 0 is none. */
struct syscall_rule {
    __u8 directory_argument, name_argument, at_flags_argument, flags;
};

/* Mapped by the plugin, and a global variable to the programs. */
struct control {
    __u64 lost;
    __s64 traced_count; /* while it is 0, the hooks need not search the list */
    /* The kernel sets this as it wakes the plugin, which clears it once it has stopped coming back
     * for events by itself. Meanwhile only urgent events wake it. */
    __u32 is_awake;
    __u32 burst;
    __u32 buffer_bytes;
    __u32 page_shift;
    __u32 has_prepare_exec;
    struct syscall_rule rules[MAX_SYSCALLS];
};
