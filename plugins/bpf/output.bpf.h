/* What all the kernel programs share: the list of traced processes, and the way to send events. */
#pragma once

#include "text.bpf.h"

/* At most: the ring buffer's header, and padding. */
#define RECORD_OVERHEAD_BYTES 16
#define GOLDEN_RATIO 0x9e3779b97f4a7c15ULL
#define RECENT_EVENTS 2048
#define S_IFMT 0170000
#define S_IFREG 0100000

/* Since Linux 7.0 a hook can be preempted, and until it resumes the kernel skips that program for
 * every other process on the CPU. So the plugin attaches several copies there. They run one after
 * another, and each does nothing if an earlier one has handled the event. */
#define HOOK_COPY(tracepoint, name, call, ...)                                                     \
    SEC("tp_btf/" #tracepoint) int BPF_PROG(name, __VA_ARGS__)                                     \
    {                                                                                              \
        call;                                                                                      \
        return 0;                                                                                  \
    }
#define HOOK(tracepoint, name, call, ...)                                                          \
    HOOK_COPY(tracepoint, name, call, __VA_ARGS__)                                                 \
    HOOK_COPY(tracepoint, name##_1, call, __VA_ARGS__)                                             \
    HOOK_COPY(tracepoint, name##_2, call, __VA_ARGS__)                                             \
    HOOK_COPY(tracepoint, name##_3, call, __VA_ARGS__)

struct control control SEC(".data.control");

/* These two sets keep only the latest member of each slot. To forget one costs a repeated event. */
static __u64 described_ids[DESCRIBED_IDS];
static __u64 recent_events[RECENT_EVENTS];

/* It wakes only the thread that keeps it from filling up. */
struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
} events SEC(".maps");

/* It holds no information, and wakes the daemon's main thread. */
struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
} wakeups SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 2048);
    __type(key, __s32);
    __type(value, struct tracing);
} traced SEC(".maps");

static __always_inline __s32 current_pid(void)
{
    return (__s32)(bpf_get_current_pid_tgid() >> 32);
}

static __always_inline struct tracing *tracing_of(__s32 pid)
{
    if (!control.traced_count)
        return NULL;
    return bpf_map_lookup_elem(&traced, &pid);
}

static __always_inline __u64 mix(__u64 hash, __u64 value)
{
    hash = (hash ^ value) * GOLDEN_RATIO;
    return hash ^ hash >> 32;
}

/* Ids change at an exec, since the plugin may have ignored the program before it. */
static __always_inline __u64 id_seed(const struct tracing *tracing, __s32 pid)
{
    return mix(mix(tracing->serial, pid), tracing->stamp);
}

static __always_inline __u64 directory_id(__u64 seed, struct dentry *directory)
{
    return mix(mix(seed, (__u64)directory), BPF_CORE_READ(directory, d_inode, i_ino));
}

static __always_inline bool was_described(__u64 id)
{
    return described_ids[id % DESCRIBED_IDS] == id;
}

/* Call it after sending, so that another thread's event cannot overtake the description. */
static __always_inline void note_described(__u64 id)
{
    described_ids[id % DESCRIBED_IDS] = id;
}

static __always_inline bool was_handled(__u64 event_hash)
{
    return recent_events[event_hash % RECENT_EVENTS] == event_hash;
}

static __always_inline void note_handled(__u64 event_hash)
{
    recent_events[event_hash % RECENT_EVENTS] = event_hash;
}

static __always_inline void count_loss(void)
{
    __sync_fetch_and_add(&control.lost, 1);
}

static __always_inline void release_workspace(struct workspace *workspace)
{
    __sync_fetch_and_add(&workspace->users, -1);
}

/* Returns a workspace with an empty event in it, or NULL after counting a loss. */
static __always_inline struct workspace *claim_workspace(__u16 type, __s32 pid)
{
    struct workspace *claimed = NULL;

    for (__u32 i = 0; i < MAX_WORKSPACES && !claimed; i++) {
        __u32 index = i;
        struct workspace *workspace = bpf_map_lookup_elem(&workspaces, &index);
        if (!workspace)
            break;
        __sync_fetch_and_add(&workspace->users, 1);
        if (workspace->users != 1) {
            release_workspace(workspace);
            continue;
        }
        workspace->draft.workspace = i;
        claimed = workspace;
    }
    if (!claimed) {
        count_loss();
        return NULL;
    }
    claimed->draft.length = 0;
    claimed->draft.event = (struct event){.type = type, .pid = pid};
    return claimed;
}

/* The eighths of the buffer that each kind of event may fill. Names outlast ranges, because the
 * plugin can make up for lost ranges from the files that were opened. */
enum share {
    SHARE_RANGES = 6,
    SHARE_NAMES = 7,
    SHARE_PROCESSES = 8,
};

/* A wake-up costs far more than an event, so only an urgent event is sure to cause one. */
static __always_inline bool send(void *event, __u64 size, enum share share, bool is_urgent)
{
    __u64 queued = bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA);
    __u64 eighth = control.buffer_bytes / 8;
    __u64 flags = BPF_RB_NO_WAKEUP;
    __u64 nothing = 0;

    if ((queued & (eighth - 1)) + size + RECORD_OVERHEAD_BYTES >= eighth)
        flags = BPF_RB_FORCE_WAKEUP;
    if (queued >= eighth * share || bpf_ringbuf_output(&events, event, size, flags)) {
        count_loss();
        return false;
    }
    if (is_urgent || !*(volatile __u32 *)&control.is_awake) {
        control.is_awake = true;
        bpf_ringbuf_output(&wakeups, &nothing, sizeof nothing, BPF_RB_FORCE_WAKEUP);
    }
    return true;
}

static __always_inline bool send_draft(struct draft *draft, enum share share, bool is_urgent)
{
    __u64 length = draft->length;

    barrier_var(length);
    return length < MAX_TEXT_BYTES &&
           send(&draft->event, sizeof draft->event + length, share, is_urgent);
}
