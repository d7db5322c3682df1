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

/* The length is kept in map memory, where the verifier does not follow each of its values. */
struct draft {
    volatile __u32 length;
    struct event event;
    char text[MAX_TEXT_BYTES + MAX_PATH_BYTES];
};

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

/* The path from the top of the dentry's filesystem, which no mount or chroot changes. */
static __noinline bool add_filesystem_walk(struct draft *draft, struct dentry *dentry)
{
    struct dentry *top = BPF_CORE_READ(dentry, d_sb, s_root);

    for (int step = 0; step < MAX_WALK_STEPS && dentry != top; step++) {
        add_text(draft, BPF_CORE_READ(dentry, d_name.name), MAX_COMPONENT_BYTES);
        struct dentry *parent = BPF_CORE_READ(dentry, d_parent);
        if (parent == dentry)
            break;
        dentry = parent;
    }
    add_empty_text(draft);
    return dentry == top;
}

/* The path across mounts, up to `root`, or to the top of the namespace if that is NULL. */
static __noinline bool add_walk(struct draft *draft, const struct path *path,
                                const struct path *root)
{
    struct vfsmount *root_mount = root ? BPF_CORE_READ(root, mnt) : NULL;
    struct dentry *root_dentry = root ? BPF_CORE_READ(root, dentry) : NULL;
    struct vfsmount *vfsmount = BPF_CORE_READ(path, mnt);
    struct dentry *dentry = BPF_CORE_READ(path, dentry);
    struct mount *any_mount = NULL;
    const __u32 mount_offset = __builtin_preserve_field_info(any_mount->mnt, BPF_FIELD_BYTE_OFFSET);
    bool arrived = false;

    for (int step = 0; step < MAX_WALK_STEPS; step++) {
        if (dentry == root_dentry && vfsmount == root_mount) {
            arrived = true;
            break;
        }
        if (dentry != BPF_CORE_READ(vfsmount, mnt_root)) {
            add_text(draft, BPF_CORE_READ(dentry, d_name.name), MAX_COMPONENT_BYTES);
            dentry = BPF_CORE_READ(dentry, d_parent);
            continue;
        }
        struct mount *mount = (void *)vfsmount - mount_offset;
        struct mount *parent = BPF_CORE_READ(mount, mnt_parent);
        if (parent == mount) {
            arrived = !root;
            break;
        }
        dentry = BPF_CORE_READ(mount, mnt_mountpoint);
        vfsmount = (void *)parent + mount_offset;
    }
    add_empty_text(draft);
    return arrived;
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
