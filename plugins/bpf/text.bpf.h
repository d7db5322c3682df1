/* Builds the texts that follow an event. */
#pragma once

#include "events.h"
#include "kernel.bpf.h"

#define MAX_PATH_BYTES 4096
#define MAX_COMPONENT_BYTES 256
/* Directories and mounts on the way up from a file. */
#define MAX_WALK_STEPS 48
#define MAX_ALIASES 3
#define MAX_TEXT_BYTES 12288
#define MAX_WORKSPACES 8

/* The length is kept in map memory, where the verifier does not follow each of its values. */
struct draft {
    volatile __u32 length;
    __u32 workspace; /* the number of the one that it is in */
    /* Where a walk has got to, and where it ends. */
    struct dentry *dentry, *top_dentry;
    struct vfsmount *mount, *top_mount;
    struct event event;
    char text[MAX_TEXT_BYTES + MAX_PATH_BYTES];
};

struct workspace {
    volatile __u32 users;
    struct draft draft;
};

/* Each CPU has one, or several where hooks can be preempted. The plugin sets their number. */
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, MAX_WORKSPACES);
    __type(key, __u32);
    __type(value, struct workspace);
} workspaces SEC(".maps");

/* A draft that is too long stays so, and is never sent. */
static __always_inline char *end_of(struct draft *draft)
{
    __u64 length = draft->length;

    barrier_var(length);
    return draft->text + (length < MAX_TEXT_BYTES ? length : MAX_TEXT_BYTES);
}

static __always_inline void advance(struct draft *draft, long count)
{
    draft->length += count > 0 ? count : MAX_TEXT_BYTES;
}

static __always_inline void add_text(struct draft *draft, const void *text, __u32 limit)
{
    advance(draft, bpf_probe_read_kernel_str(end_of(draft), limit, text));
}

static __always_inline void add_empty_text(struct draft *draft)
{
    *end_of(draft) = '\0';
    advance(draft, 1);
}

static __always_inline bool is_unlinked(struct dentry *dentry)
{
    return !BPF_CORE_READ(dentry, d_hash.pprev) && BPF_CORE_READ(dentry, d_parent) != dentry;
}

/* ---- Walks ----
 *
 * The verifier goes through a static function again at each call and in each turn of a loop, which
 * would be most of the daemon's start. It goes through a global one once. Before Linux 5.12 those
 * take only numbers, so they are given their draft's workspace. */

enum step {
    STEP_GOES_ON,
    STEP_ARRIVED,
    STEP_FAILED,
};

static __always_inline struct draft *draft_in(__u32 number)
{
    struct workspace *workspace = bpf_map_lookup_elem(&workspaces, &number);

    return workspace ? &workspace->draft : NULL;
}

__noinline int step_in_filesystem(__u32 workspace)
{
    struct draft *draft = draft_in(workspace);
    if (!draft)
        return STEP_FAILED;

    struct dentry *dentry = draft->dentry;
    if (dentry == draft->top_dentry)
        return STEP_ARRIVED;
    add_text(draft, BPF_CORE_READ(dentry, d_name.name), MAX_COMPONENT_BYTES);
    draft->dentry = BPF_CORE_READ(dentry, d_parent);
    return draft->dentry == dentry ? STEP_FAILED : STEP_GOES_ON;
}

__noinline int step_across_mounts(__u32 workspace)
{
    struct draft *draft = draft_in(workspace);
    if (!draft)
        return STEP_FAILED;

    struct dentry *dentry = draft->dentry;
    struct vfsmount *vfsmount = draft->mount;
    if (dentry == draft->top_dentry && vfsmount == draft->top_mount)
        return STEP_ARRIVED;
    if (dentry != BPF_CORE_READ(vfsmount, mnt_root)) {
        add_text(draft, BPF_CORE_READ(dentry, d_name.name), MAX_COMPONENT_BYTES);
        draft->dentry = BPF_CORE_READ(dentry, d_parent);
        return STEP_GOES_ON;
    }

    struct mount *mount = NULL;
    const __u32 mount_offset = __builtin_preserve_field_info(mount->mnt, BPF_FIELD_BYTE_OFFSET);
    mount = (void *)vfsmount - mount_offset;
    struct mount *parent = BPF_CORE_READ(mount, mnt_parent);
    if (parent == mount)
        return draft->top_mount ? STEP_FAILED : STEP_ARRIVED;
    draft->dentry = BPF_CORE_READ(mount, mnt_mountpoint);
    draft->mount = (void *)parent + mount_offset;
    return STEP_GOES_ON;
}

/* Returns whether it arrived. */
__noinline int walk(__u32 workspace, int crosses_mounts)
{
    int step = STEP_GOES_ON;

    for (int i = 0; i < MAX_WALK_STEPS && step == STEP_GOES_ON; i++)
        step = crosses_mounts ? step_across_mounts(workspace) : step_in_filesystem(workspace);
    struct draft *draft = draft_in(workspace);
    if (draft)
        add_empty_text(draft);
    return step == STEP_ARRIVED;
}

/* The path from the top of the dentry's filesystem, which no mount or chroot changes. */
static __always_inline bool add_filesystem_walk(struct draft *draft, struct dentry *dentry)
{
    draft->dentry = dentry;
    draft->top_dentry = BPF_CORE_READ(dentry, d_sb, s_root);
    return walk(draft->workspace, false);
}

/* The path across mounts, up to `root`, or to the top of the namespace if that is NULL. */
static __always_inline bool add_walk(struct draft *draft, const struct path *path,
                                     const struct path *root)
{
    draft->top_mount = root ? BPF_CORE_READ(root, mnt) : NULL;
    draft->top_dentry = root ? BPF_CORE_READ(root, dentry) : NULL;
    draft->mount = BPF_CORE_READ(path, mnt);
    draft->dentry = BPF_CORE_READ(path, dentry);
    return walk(draft->workspace, true);
}

static __always_inline __u32 alias_offset(void)
{
    struct dentry___flat *flat = NULL;
    struct dentry *nested = NULL;

    if (bpf_core_field_exists(flat->d_alias))
        return __builtin_preserve_field_info(flat->d_alias, BPF_FIELD_BYTE_OFFSET);
    return __builtin_preserve_field_info(nested->d_u.d_alias, BPF_FIELD_BYTE_OFFSET);
}

/* Any of the inode's names that still exists, or NULL. */
static __noinline struct dentry *dentry_of(struct inode *inode)
{
    struct hlist_node *alias = BPF_CORE_READ(inode, i_dentry.first);

    for (int i = 0; i < MAX_ALIASES && alias; i++, alias = BPF_CORE_READ(alias, next)) {
        struct dentry *dentry = (void *)alias - alias_offset();
        if (!is_unlinked(dentry))
            return dentry;
    }
    return NULL;
}
