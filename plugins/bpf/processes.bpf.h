/* The hooks on exec, fork and exit, and the choice of which starts the plugin hears of. */
#pragma once

#include "output.bpf.h"
#include "repeats.h"

/* A program that starts more often than this in a period is cached. It is not traced unasked, and
 * its starts are not urgent. */
#define FREQUENT_STARTS 8
/* A run is light if it read nothing from a disk, and used no more CPU time than this. */
#define MAX_LIGHT_RUN_NS 50000000
/* A process can run several commands in turn, as `env sh x` does. Later ones are never routines. */
#define COMMANDS_PER_PROCESS 4
#define HASHED_WORDS 32

/* What remains to be done when an exec is complete. */
enum exec_stage {
    STAGE_DONE,
    STAGE_SEND_ARGUMENTS,
    /* Only the arguments can tell whether this start is part of a routine. */
    STAGE_DECIDE,
};

struct following {
    __u64 commands[COMMANDS_PER_PROCESS]; /* keys of `starts` */
    __u32 command_count;
    __u8 stage;
    bool is_known; /* the plugin has heard of the process, and expects its exit */
    bool is_frequent, is_helper;
};

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 16384);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __type(key, __s32);
    __type(value, struct following);
} followed SEC(".maps");

/* The key is a hash of a program, or of a program and its arguments, which is called a command. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 1024);
    __type(key, __u64);
    __type(value, struct repeats);
} starts SEC(".maps");

/* Whether no other copy of the hook has been here for this exec or fork. */
static __always_inline bool is_first_copy(const struct task_struct *task, enum event_type type)
{
    __u64 hash = mix(mix(mix(type, task->pid), task->start_time), task->self_exec_id);

    if (was_handled(hash))
        return false;
    note_handled(hash);
    return true;
}

static __always_inline struct repeats *repeats_of(__u64 key)
{
    struct repeats *repeats = bpf_map_lookup_elem(&starts, &key);
    struct repeats none = {0};

    if (repeats)
        return repeats;
    bpf_map_update_elem(&starts, &key, &none, BPF_NOEXIST);
    return bpf_map_lookup_elem(&starts, &key);
}

static __always_inline struct following *follow(__s32 pid)
{
    struct following fresh = {0};

    bpf_map_update_elem(&followed, &pid, &fresh, BPF_NOEXIST);
    return bpf_map_lookup_elem(&followed, &pid);
}

static __always_inline void start_tracing(__s32 pid)
{
    struct tracing tracing = {.serial = bpf_get_prandom_u32()};

    if (!bpf_map_update_elem(&traced, &pid, &tracing, BPF_NOEXIST))
        __sync_fetch_and_add(&control.traced_count, 1);
}

/* The name tells one interpreter's scripts apart. */
static __noinline __u64 program_key(struct linux_binprm *binprm)
{
    __u64 name[8] = {0};
    __u64 key = (__u64)BPF_CORE_READ(binprm, file, f_inode);

    bpf_probe_read_kernel_str(name, sizeof name, BPF_CORE_READ(binprm, filename));
    for (int i = 0; i < 8; i++)
        key = mix(key, name[i]);
    return key;
}

/* Returns 0 if the arguments are too long to compare. */
static __noinline __u64 command_key(struct task_struct *task, __u64 program)
{
    __u64 words[HASHED_WORDS] = {0};
    unsigned long start = BPF_CORE_READ(task, mm, arg_start);
    __u64 length = BPF_CORE_READ(task, mm, arg_end) - start;
    __u64 key = mix(program, (__u32)bpf_get_current_uid_gid());

    barrier_var(length);
    if (length > sizeof words || bpf_probe_read_user(words, length, (void *)start))
        return 0;
    for (int i = 0; i < HASHED_WORDS; i++)
        key = mix(key, words[i]);
    return key;
}

static __noinline int send_exec(struct task_struct *task, struct linux_binprm *binprm,
                                struct following *following)
{
    __s32 pid = current_pid();
    struct workspace *workspace = claim_workspace(EVENT_EXEC, pid);
    if (!workspace)
        return 0;

    following->stage = STAGE_SEND_ARGUMENTS;
    following->is_known = true;
    if (!following->is_frequent)
        start_tracing(pid);

    struct draft *draft = &workspace->draft;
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
    if (!send_draft(draft, SHARE_PROCESSES, !following->is_frequent) && tracing)
        tracing->stamp--;
    release_workspace(workspace);
    return 0;
}

static __noinline int send_arguments(struct task_struct *task, struct linux_binprm *binprm,
                                     bool is_urgent)
{
    struct workspace *workspace = claim_workspace(EVENT_ARGUMENTS, current_pid());
    if (!workspace)
        return 0;

    struct draft *draft = &workspace->draft;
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
    send_draft(draft, SHARE_PROCESSES, is_urgent);
    release_workspace(workspace);
    return 0;
}

/* Counts a start. Returns NULL if it is dropped as part of a burst. */
static __noinline struct following *admit_start(struct linux_binprm *binprm)
{
    __s32 pid = current_pid();
    bool is_helper = tracing_of(pid) != NULL;
    struct repeats *program = repeats_of(program_key(binprm));
    if (!program)
        return NULL;

    repeats_add_start(program, bpf_ktime_get_ns());
    if (!is_helper && control.burst && repeats_is_burst(program, control.burst + 1))
        return NULL;
    struct following *following = follow(pid);
    if (!following)
        return NULL;
    following->is_helper = is_helper;
    following->is_frequent = repeats_is_burst(program, FREQUENT_STARTS + 1);
    following->stage = STAGE_DECIDE;
    if (is_helper || following->is_known || !repeats_is_routine(program))
        following->stage = STAGE_SEND_ARGUMENTS;
    return following;
}

/* Counts a start of the command, and returns whether it is dropped as part of a routine. */
static __noinline bool mute_routine(struct task_struct *task, struct linux_binprm *binprm,
                                    struct following *following)
{
    if (!control.burst || (following->is_helper && following->is_frequent))
        return false;

    __u64 now_ns = bpf_ktime_get_ns();
    __u64 key_of_program = program_key(binprm);
    __u64 key = command_key(task, key_of_program);
    struct repeats *command = key ? repeats_of(key) : NULL;
    __u64 index = following->command_count;
    barrier_var(index);
    if (!command || index >= COMMANDS_PER_PROCESS)
        return false;

    following->commands[index] = key;
    following->command_count++;
    repeats_add_start(command, now_ns);
    if (!repeats_is_routine(command))
        return false;
    /* From now on, the starts of this program wait for their arguments. */
    struct repeats *program = bpf_map_lookup_elem(&starts, &key_of_program);
    if (program)
        program->light_runs = ROUTINE_RUNS;
    if (now_ns < command->muted_until_ns)
        return true;
    command->muted_until_ns = now_ns + ROUTINE_MUTE_NS;
    return false;
}

static __always_inline void begin_exec(struct task_struct *task, struct linux_binprm *binprm)
{
    if (!is_first_copy(task, EVENT_EXEC))
        return;

    struct following *following = admit_start(binprm);
    if (following && following->stage == STAGE_SEND_ARGUMENTS)
        send_exec(task, binprm, following);
}

static __always_inline void finish_exec(struct task_struct *task, struct linux_binprm *binprm)
{
    __s32 pid = current_pid();

    if (!is_first_copy(task, EVENT_ARGUMENTS))
        return;
    struct following *following =
        control.has_prepare_exec ? bpf_map_lookup_elem(&followed, &pid) : admit_start(binprm);
    if (!following || following->stage == STAGE_DONE)
        return;

    bool is_undecided = following->stage == STAGE_DECIDE;
    if (!mute_routine(task, binprm, following) || !is_undecided) {
        if (is_undecided || !control.has_prepare_exec)
            send_exec(task, binprm, following);
        /* The plugin has to hear soon of a process that it may want, but that is not traced. */
        send_arguments(task, binprm, !following->is_frequent || !following->is_helper);
    }
    following->stage = STAGE_DONE;
}

static __always_inline void note_fork(struct task_struct *parent, struct task_struct *child)
{
    struct event event = {.type = EVENT_FORK, .pid = child->pid, .process.parent = parent->tgid};

    if (event.pid != child->tgid || !tracing_of(event.process.parent) ||
        !is_first_copy(child, EVENT_FORK))
        return;
    struct following *following = follow(event.pid);
    if (!following)
        return;
    following->is_known = true;
    start_tracing(event.pid);
    send(&event, sizeof event, SHARE_PROCESSES, false);
}

/* This counts the process's other threads, and the children that it has waited for. */
static __always_inline bool was_light_run(const struct task_struct *task)
{
    const struct signal_struct *signal = task->signal;
    __u64 cpu_ns =
        task->se.sum_exec_runtime + signal->sum_sched_runtime + signal->cutime + signal->cstime;
    __u64 reads =
        task->maj_flt + signal->maj_flt + signal->cmaj_flt + signal->inblock + signal->cinblock;

    if (bpf_core_field_exists(task->ioac.read_bytes))
        reads += task->ioac.read_bytes;
    return reads == 0 && cpu_ns <= MAX_LIGHT_RUN_NS;
}

static __always_inline void count_run(const struct task_struct *task,
                                      const struct following *following)
{
    for (__u32 i = 0; i < COMMANDS_PER_PROCESS && i < following->command_count; i++) {
        __u64 key = following->commands[i];
        struct repeats *command = bpf_map_lookup_elem(&starts, &key);
        if (command)
            repeats_add_run(command, command->last_start_ns, was_light_run(task));
    }
}

static __always_inline void note_exit(struct task_struct *task)
{
    struct event event = {.type = EVENT_EXIT, .pid = task->tgid};
    bool is_expected = false;

    if (task->signal->live.counter != 0)
        return;
    /* A lookup takes no lock, and most processes are in neither map. */
    if (tracing_of(event.pid) && !bpf_map_delete_elem(&traced, &event.pid)) {
        __sync_fetch_and_add(&control.traced_count, -1);
        is_expected = true;
    }
    const struct following *following = bpf_map_lookup_elem(&followed, &event.pid);
    if (following) {
        bool is_known = following->is_known;
        count_run(task, following);
        if (!bpf_map_delete_elem(&followed, &event.pid) && is_known)
            is_expected = true;
    }
    if (is_expected)
        send(&event, sizeof event, SHARE_PROCESSES, false);
}

/* The exec can no longer fail, and has not yet mapped anything. Since Linux 6.10. */
HOOK(sched_prepare_exec, prepare_exec, begin_exec(task, binprm), struct task_struct *task,
     struct linux_binprm *binprm)
HOOK(sched_process_exec, process_exec, finish_exec(task, binprm), struct task_struct *task,
     int old_pid, struct linux_binprm *binprm)
HOOK(sched_process_fork, process_fork, note_fork(parent, child), struct task_struct *parent,
     struct task_struct *child)
HOOK(sched_process_exit, process_exit, note_exit(task), struct task_struct *task)
