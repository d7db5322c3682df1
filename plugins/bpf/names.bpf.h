/* The hook on system calls, which sees the names that a traced process looks up. */
#pragma once

#include "ranges.bpf.h"

#ifdef SYSCALL_NUMBER

#define AT_FDCWD (-100)
#define AT_SYMLINK_NOFOLLOW 0x100
#define MAP_LOCKED 0x2000
#define MAP_POPULATE 0x8000
#define EPERM 1
#define ENOENT 2
#define EACCES 13

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} stray_calls SEC(".maps");

/* A system call that has returned. */
struct call {
    struct syscall_rule rule;
    long result;
    __u64 seed; /* of the process's ids */
    __u64 arguments[8];
};

static __always_inline void count_stray_call(void)
{
    __u32 first = 0;
    __u32 *count = bpf_map_lookup_elem(&stray_calls, &first);

    if (count && ++*count >= STRAY_CALLS_PER_EVENT) {
        struct event event = {.type = EVENT_BUSY};
        *count = 0;
        send(&event, sizeof event, SHARE_PROCESSES, false);
    }
}

static __always_inline struct file *file_of(struct task_struct *task, int fd)
{
    struct fdtable *table = BPF_CORE_READ(task, files, fdt);
    struct file *file = NULL;

    if ((__u32)fd < BPF_CORE_READ(table, max_fds))
        read_kernel(&file, sizeof file, BPF_CORE_READ(table, fd) + fd);
    return file;
}

/* With this the plugin can tell, without a lookup, that the name did not end in a link. */
static __always_inline void add_opened_file(struct draft *draft, struct file *file)
{
    struct inode *inode = BPF_CORE_READ(file, f_inode);
    struct dentry *dentry = BPF_CORE_READ(file, f_path.dentry);

    if ((BPF_CORE_READ(inode, i_mode) & S_IFMT) != S_IFREG)
        return;
    draft->event.flags |= FLAG_FILE;
    draft->event.name.inode = BPF_CORE_READ(inode, i_ino);
    draft->event.name.size_bytes = BPF_CORE_READ(inode, i_size);
    draft->event.name.parent_inode = BPF_CORE_READ(dentry, d_parent, d_inode, i_ino);
    add_text(draft, BPF_CORE_READ(dentry, d_name.name), MAX_COMPONENT_BYTES);
}

/* Returns false if the directory has no path. */
static __always_inline bool add_directory(struct draft *draft, struct task_struct *task,
                                          struct fs_struct *fs, const struct call *call)
{
    const struct path *directory = &fs->pwd;
    int fd = (int)call->arguments[call->rule.directory_argument & 7];

    if (call->rule.directory_argument && fd != AT_FDCWD) {
        struct file *file = file_of(task, fd);
        if (!file)
            return false;
        directory = &file->f_path;
    }
    __u64 seed =
        mix(call->seed + draft->event.name.root_token, (__u64)BPF_CORE_READ(directory, mnt));
    draft->event.name.directory_id = directory_id(seed, BPF_CORE_READ(directory, dentry));
    if (was_described(draft->event.name.directory_id))
        return true;
    draft->event.flags |= FLAG_WALK;
    return add_walk(draft, directory, &fs->root);
}

static __always_inline void send_name(struct draft *draft, const struct call *call)
{
    struct task_struct *task = (struct task_struct *)bpf_get_current_task();
    struct fs_struct *fs = BPF_CORE_READ(task, fs);

    draft->event.name.root_token =
        mix((__u64)BPF_CORE_READ(fs, root.mnt), (__u64)BPF_CORE_READ(fs, root.dentry));
    draft->event.flags = call->rule.flags;
    if (call->result < 0)
        draft->event.flags &= FLAG_FOLLOW;
    if (call->result == -ENOENT)
        draft->event.flags |= FLAG_MISSING;
    if (call->arguments[call->rule.at_flags_argument & 7] & AT_SYMLINK_NOFOLLOW)
        draft->event.flags &= ~FLAG_FOLLOW;

    if (call->rule.name_argument) {
        long length = bpf_probe_read_user_str(
            draft->text, MAX_PATH_BYTES, (void *)call->arguments[call->rule.name_argument & 7]);
        if (length <= 1)
            return;
        advance(draft, length);
    } else {
        add_empty_text(draft);
    }
    if (draft->event.flags & FLAG_OPEN)
        add_opened_file(draft, file_of(task, (int)call->result));
    if (draft->text[0] != '/' && !add_directory(draft, task, fs, call))
        return;
    if (send_draft(draft, SHARE_NAMES, false) && draft->event.flags & FLAG_WALK)
        note_described(draft->event.name.directory_id);
}

static __always_inline void note_mmap(const struct call *call)
{
    __u64 extent[2] = {call->result, call->arguments[2]};

    if (HAS_FIND_VMA && call->result > 0 && call->arguments[4] & (MAP_POPULATE | MAP_LOCKED))
        bpf_find_vma(bpf_get_current_task_btf(), extent[0], send_populated, extent, 0);
}

/* At the exit, the result is known, the name is in memory, and the lookup is cached for us. */
SEC("tp_btf/sys_exit")
int BPF_PROG(syscall_exit, struct pt_regs *regs, long result)
{
    __s32 pid = current_pid();
    const struct tracing *tracing = tracing_of(pid);
    if (!tracing) {
        count_stray_call();
        return 0;
    }

    __u64 number = SYSCALL_NUMBER(regs);
    barrier_var(number);
    if (number >= MAX_SYSCALLS)
        return 0;
    struct syscall_rule rule = control.rules[number];
    /* What the process was refused, the daemon must not look up for it. */
    if ((!rule.name_argument && !rule.flags) || result == -EACCES || result == -EPERM ||
        (rule.flags & FLAG_EXECUTE && result >= 0) || (rule.flags & FLAG_LIST && result <= 0) ||
        !SYSCALL_IS_NATIVE(regs))
        return 0;

    struct call call = {rule, result, id_seed(tracing, pid), {0, SYSCALL_ARGUMENTS(regs)}};
    if (rule.flags & FLAG_MAP) {
        note_mmap(&call);
        return 0;
    }
    struct workspace *workspace = claim_workspace(EVENT_NAME, pid);
    if (workspace) {
        send_name(&workspace->draft, &call);
        release_workspace(workspace);
    }
    return 0;
}

#endif
