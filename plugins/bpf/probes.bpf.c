/* The kernel's half of the bpf scanner.
 *
 * A process is traced from the moment of its exec, before the plugin has heard of it, and the
 * plugin takes it off the list if the host does not want it. So no first millisecond is lost. */
#include "folio.bpf.h"
#include "text.bpf.h"

#define AT_FDCWD (-100)
#define AT_SYMLINK_NOFOLLOW 0x100
#define EPERM 1
#define EACCES 13
#define S_IFMT 0170000
#define S_IFREG 0100000

#define PERIOD_NS 2000000000ULL
/* A program that starts more often than this in a period is not traced unasked. */
#define MAX_PROVISIONAL_STARTS 8
/* At most: the ring buffer's header, and padding. */
#define RECORD_OVERHEAD_BYTES 16
#define GOLDEN_RATIO 0x9e3779b97f4a7c15ULL

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct control control;

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
} events SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 2048);
    __type(key, __s32);
    __type(value, struct tracing);
} traced SEC(".maps");

/* The processes whose exit is to be told: pid -> whether the arguments of an exec are due. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 16384);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __type(key, __s32);
    __type(value, __u32);
} followed SEC(".maps");

/* The ids of EVENT_FILE that have been sent. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 4096);
    __type(key, __u64);
    __type(value, __u8);
} announced SEC(".maps");

/* A hash of program and period -> its starts */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 1024);
    __type(key, __u64);
    __type(value, __u32);
} starts SEC(".maps");

struct workspace {
    __u64 last_range;
    __u32 stray_calls;
    struct draft draft;
};

/* The hooks run in process context with preemption off, so one for each CPU is enough. */
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct workspace);
} workspaces SEC(".maps");

static __always_inline struct workspace *workspace_here(void)
{
    __u32 first = 0;

    return bpf_map_lookup_elem(&workspaces, &first);
}

static __always_inline __s32 current_pid(void)
{
    return (__s32)(bpf_get_current_pid_tgid() >> 32);
}

static __always_inline struct tracing *tracing_of(__s32 pid)
{
    return control.traced_count ? bpf_map_lookup_elem(&traced, &pid) : NULL;
}

static __always_inline __u64 mix(__u64 hash, __u64 value)
{
    hash = (hash ^ value) * GOLDEN_RATIO;
    return hash ^ hash >> 32;
}

static __always_inline struct draft *begin(struct workspace *workspace, __u16 type, __s32 pid)
{
    workspace->draft.length = 0;
    workspace->draft.event = (struct event){.type = type, .pid = pid};
    return &workspace->draft;
}

/* Uses wake nobody until they pile up, and leave the last quarter to starts and exits. */
static __always_inline bool send(void *event, __u64 size, bool is_urgent)
{
    __u64 queued = bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA);
    __u64 pile = control.buffer_bytes / 32;
    /* A wake-up costs far more than an event, so there is one for each pile. */
    bool wakes = is_urgent || (queued & (pile - 1)) + size + RECORD_OVERHEAD_BYTES >= pile;

    if ((is_urgent || queued < control.buffer_bytes / 4 * 3) &&
        !bpf_ringbuf_output(&events, event, size, wakes ? BPF_RB_FORCE_WAKEUP : BPF_RB_NO_WAKEUP))
        return true;
    __sync_fetch_and_add(&control.lost, 1);
    return false;
}

static __always_inline bool send_draft(struct draft *draft, bool is_urgent)
{
    __u64 length = draft->length;

    barrier_var(length);
    return length < MAX_TEXT_BYTES && send(&draft->event, sizeof draft->event + length, is_urgent);
}

/* ---- Processes ---- */

/* The name tells one interpreter's scripts apart. */
static __always_inline __u32 count_start(struct linux_binprm *binprm)
{
    __u64 name[8] = {0};
    __u64 key = mix(bpf_ktime_get_ns() / PERIOD_NS, (__u64)BPF_CORE_READ(binprm, file, f_inode));
    __u32 first = 1;

    bpf_probe_read_kernel_str(name, sizeof name, BPF_CORE_READ(binprm, filename));
    for (int i = 0; i < 8; i++)
        key = mix(key, name[i]);
    __u32 *count = bpf_map_lookup_elem(&starts, &key);
    if (count)
        return ++*count;
    bpf_map_update_elem(&starts, &key, &first, BPF_ANY);
    return first;
}

static __always_inline void start_tracing(__s32 pid)
{
    struct tracing tracing = {.serial = bpf_get_prandom_u32()};

    if (!bpf_map_update_elem(&traced, &pid, &tracing, BPF_NOEXIST))
        __sync_fetch_and_add(&control.traced_count, 1);
}

static __noinline int send_exec(struct task_struct *task, struct linux_binprm *binprm)
{
    __s32 pid = current_pid();
    __u32 count = tracing_of(pid) ? 0 : count_start(binprm);
    __u32 arguments_are_due = true;
    if (control.burst && count > control.burst)
        return 0;

    struct workspace *workspace = workspace_here();
    if (!workspace || bpf_map_update_elem(&followed, &pid, &arguments_are_due, BPF_ANY))
        return 0;
    if (count <= MAX_PROVISIONAL_STARTS)
        start_tracing(pid);

    struct draft *draft = begin(workspace, EVENT_EXEC, pid);
    struct file *file = BPF_CORE_READ(binprm, file);
    struct fs_struct *fs = BPF_CORE_READ(task, fs);
    struct dentry *program = BPF_CORE_READ(file, f_path.dentry);
    struct dentry *root = BPF_CORE_READ(fs, root.dentry);
    draft->event.process.parent = BPF_CORE_READ(task, real_parent, tgid);
    draft->event.process.uid = (__u32)bpf_get_current_uid_gid();
    draft->event.process.program_owner = BPF_CORE_READ(file, f_inode, i_uid.val);
    draft->event.process.program_device = BPF_CORE_READ(program, d_sb, s_dev);
    draft->event.process.root_device = BPF_CORE_READ(root, d_sb, s_dev);
    draft->event.process.namespace = BPF_CORE_READ(task, nsproxy, mnt_ns, ns.inum);
    if (BPF_CORE_READ(binprm, interp) != BPF_CORE_READ(binprm, filename))
        draft->event.flags |= FLAG_SCRIPT;
    add_walk(draft, &file->f_path, NULL);
    if (!add_filesystem_walk(draft, program) || is_unlinked(program))
        draft->event.flags |= FLAG_UNNAMED;
    add_walk(draft, &fs->root, NULL);
    if (!add_filesystem_walk(draft, root))
        draft->event.flags |= FLAG_UNNAMED;

    struct tracing *tracing = bpf_map_lookup_elem(&traced, &pid);
    if (tracing)
        draft->event.process.stamp = ++tracing->stamp;
    /* One that starts so often is cached, and can wait for its arguments to wake the plugin. */
    if (!send_draft(draft, count <= MAX_PROVISIONAL_STARTS) && tracing)
        tracing->stamp--;
    return 0;
}

/* The exec can no longer fail, and has not yet mapped anything. Since Linux 6.10. */
SEC("tp_btf/sched_prepare_exec")
int BPF_PROG(prepare_exec, struct task_struct *task, struct linux_binprm *binprm)
{
    send_exec(task, binprm);
    return 0;
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(process_exec, struct task_struct *task, int old_pid, struct linux_binprm *binprm)
{
    __s32 pid = current_pid();

    if (!control.has_prepare_exec)
        send_exec(task, binprm);
    __u32 *arguments_are_due = bpf_map_lookup_elem(&followed, &pid);
    if (!arguments_are_due || !*arguments_are_due)
        return 0;
    *arguments_are_due = false;

    struct workspace *workspace = workspace_here();
    if (!workspace)
        return 0;
    struct draft *draft = begin(workspace, EVENT_ARGUMENTS, pid);
    struct fs_struct *fs = BPF_CORE_READ(task, fs);
    bpf_get_current_comm(draft->event.comm, sizeof draft->event.comm);
    if (!add_walk(draft, &fs->pwd, &fs->root)) {
        draft->event.flags |= FLAG_UNNAMED;
        draft->length = 0;
        add_empty_text(draft);
    }
    add_text(draft, BPF_CORE_READ(binprm, filename), MAX_PATH_BYTES);
    add_text(draft, BPF_CORE_READ(binprm, interp), MAX_PATH_BYTES);

    unsigned long start = BPF_CORE_READ(task, mm, arg_start);
    __u64 length = BPF_CORE_READ(task, mm, arg_end) - start;
    barrier_var(length);
    if (length > MAX_ARGUMENT_BYTES)
        length = MAX_ARGUMENT_BYTES;
    if (!bpf_probe_read_user(end_of(draft), length, (void *)start))
        draft->length += length;
    send_draft(draft, true);
    return 0;
}

SEC("tp_btf/sched_process_fork")
int BPF_PROG(process_fork, struct task_struct *parent, struct task_struct *child)
{
    __s32 parent_pid = parent->tgid;
    __s32 pid = child->pid;
    __u32 arguments_are_due = false;

    if (pid != child->tgid || !tracing_of(parent_pid) ||
        bpf_map_update_elem(&followed, &pid, &arguments_are_due, BPF_ANY))
        return 0;
    start_tracing(pid);

    struct event event = {.type = EVENT_FORK, .pid = pid, .process.parent = parent_pid};
    send(&event, sizeof event, true);
    return 0;
}

SEC("tp_btf/sched_process_exit")
int BPF_PROG(process_exit, struct task_struct *task)
{
    struct event event = {.type = EVENT_EXIT, .pid = task->tgid};

    if (BPF_CORE_READ(task, signal, live.counter) != 0)
        return 0;
    /* A lookup takes no lock, and most processes are in neither map. */
    bool was_traced = tracing_of(event.pid) && !bpf_map_delete_elem(&traced, &event.pid);
    bool was_followed =
        bpf_map_lookup_elem(&followed, &event.pid) && !bpf_map_delete_elem(&followed, &event.pid);
    if (was_traced)
        __sync_fetch_and_add(&control.traced_count, -1);
    if (was_traced || was_followed)
        send(&event, sizeof event, true);
    return 0;
}

/* ---- Ranges ---- */

static __always_inline bool announce(struct workspace *workspace, __s32 pid, __u64 id,
                                     struct inode *inode)
{
    struct draft *draft = begin(workspace, EVENT_FILE, pid);
    struct dentry *dentry = dentry_of(inode);
    __u8 yes = true;

    if ((BPF_CORE_READ(inode, i_mode) & S_IFMT) != S_IFREG || !dentry ||
        !add_filesystem_walk(draft, dentry))
        return false;
    draft->event.file.id = id;
    draft->event.file.inode = BPF_CORE_READ(inode, i_ino);
    draft->event.file.size_bytes = BPF_CORE_READ(inode, i_size);
    draft->event.file.device = BPF_CORE_READ(inode, i_sb, s_dev);
    /* In this order, another thread's range cannot overtake the file. */
    if (!send_draft(draft, false))
        return false;
    bpf_map_update_elem(&announced, &id, &yes, BPF_ANY);
    return true;
}

static __always_inline int send_range(struct address_space *mapping, __u64 first, __u64 last,
                                      bool is_mapped)
{
    __s32 pid = current_pid();
    struct tracing *tracing = tracing_of(pid);
    struct workspace *workspace = tracing ? workspace_here() : NULL;
    if (!tracing || !workspace)
        return 0;

    if (is_mapped) {
        first &= ~(folio_pages(mapping, first) - 1);
        last |= folio_pages(mapping, last) - 1;
    }

    struct inode *inode = BPF_CORE_READ(mapping, host);
    /* Files are announced anew after an exec: the plugin may have ignored the program before. */
    __u64 program = mix(mix(tracing->serial, pid), tracing->stamp);
    __u64 id = mix(mix(program, (__u64)inode), BPF_CORE_READ(inode, i_ino));
    /* A read names what it asked for, which may go past the end. */
    __u64 last_in_file = (__u64)(BPF_CORE_READ(inode, i_size) - 1) >> control.page_shift;
    if (last > last_in_file)
        last = last_in_file;
    /* Small reads come many to a page. */
    __u64 range = mix(mix(id, first), last);
    if (range == workspace->last_range)
        return 0;
    workspace->last_range = range;
    if (!bpf_map_lookup_elem(&announced, &id) && !announce(workspace, pid, id, inode))
        return 0;

    struct event event = {.type = EVENT_RANGE, .pid = pid, .range = {id, first, last}};
    send(&event, sizeof event, false);
    return 0;
}

/* These three came with Linux 6.12, and fire whether or not the pages were cached. */
SEC("tp_btf/mm_filemap_get_pages")
int BPF_PROG(get_pages, struct address_space *mapping, unsigned long first, unsigned long last)
{
    return send_range(mapping, first, last, false);
}

SEC("tp_btf/mm_filemap_map_pages")
int BPF_PROG(map_pages, struct address_space *mapping, unsigned long first, unsigned long last)
{
    return send_range(mapping, first, last, true);
}

SEC("tp_btf/mm_filemap_fault")
int BPF_PROG(fault, struct address_space *mapping, unsigned long page)
{
    return send_range(mapping, page, page, true);
}

/* ---- Names ---- */

#ifdef SYSCALL_NUMBER

static __always_inline const struct path *directory_of(struct task_struct *task, int fd)
{
    struct fs_struct *fs = BPF_CORE_READ(task, fs);
    struct fdtable *table = BPF_CORE_READ(task, files, fdt);
    struct file *file = NULL;

    if (fd == AT_FDCWD)
        return &fs->pwd;
    if ((__u32)fd < BPF_CORE_READ(table, max_fds))
        bpf_probe_read_kernel(&file, sizeof file, BPF_CORE_READ(table, fd) + fd);
    return file ? &file->f_path : NULL;
}

static __always_inline void count_stray_call(struct workspace *workspace)
{
    struct event event = {.type = EVENT_BUSY};

    if (++workspace->stray_calls % STRAY_CALLS_PER_EVENT == 0)
        send(&event, sizeof event, true);
}

/* At the exit, the result is known, the name is in memory, and the lookup is cached for us. */
SEC("tp_btf/sys_exit")
int BPF_PROG(syscall_exit, struct pt_regs *regs, long result)
{
    __s32 pid = current_pid();
    struct workspace *workspace = workspace_here();
    if (!workspace)
        return 0;
    if (!tracing_of(pid)) {
        count_stray_call(workspace);
        return 0;
    }

    __u64 number = SYSCALL_NUMBER(regs);
    barrier_var(number);
    if (number >= MAX_SYSCALLS)
        return 0;
    struct syscall_rule rule = control.rules[number];
    /* What the process was refused, the daemon must not look up for it. */
    if ((!rule.name_argument && !rule.directory_argument) || !SYSCALL_IS_NATIVE(regs) ||
        result == -EACCES || result == -EPERM || (rule.flags & FLAG_EXECUTE && result >= 0) ||
        (rule.flags & FLAG_LIST && result <= 0))
        return 0;

    __u64 arguments[8] = {0, SYSCALL_ARGUMENTS(regs)};
    struct task_struct *task = (struct task_struct *)bpf_get_current_task();
    struct fs_struct *fs = BPF_CORE_READ(task, fs);
    struct draft *draft = begin(workspace, EVENT_NAME, pid);
    draft->event.root_token =
        mix((__u64)BPF_CORE_READ(fs, root.mnt), (__u64)BPF_CORE_READ(fs, root.dentry));
    draft->event.flags = rule.flags & (result < 0 ? FLAG_FOLLOW : ~0);
    if (arguments[rule.at_flags_argument & 7] & AT_SYMLINK_NOFOLLOW)
        draft->event.flags &= ~FLAG_FOLLOW;

    if (rule.name_argument) {
        long length = bpf_probe_read_user_str(draft->text, MAX_PATH_BYTES,
                                              (void *)arguments[rule.name_argument & 7]);
        if (length <= 1)
            return 0;
        advance(draft, length);
    } else {
        add_empty_text(draft);
    }
    if (draft->text[0] != '/') {
        int fd = rule.directory_argument ? (int)arguments[rule.directory_argument & 7] : AT_FDCWD;
        const struct path *directory = directory_of(task, fd);
        if (!directory || !add_walk(draft, directory, &fs->root))
            return 0;
    }
    send_draft(draft, false);
    return 0;
}

#endif
