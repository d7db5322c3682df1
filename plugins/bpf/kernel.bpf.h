/* The members of kernel structures that the programs read. libbpf finds their offsets in the
 * running kernel's BTF, so the build needs no kernel's. */
#pragma once

#include <linux/bpf.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>
#include <stdbool.h>

#ifdef DIRECT_READS
/* To read kernel memory through a helper takes ten times as long as a load. Since Linux 6.2 a
 * program may load from any address, as the member of some kernel structure. */
extern void *bpf_rdonly_cast(const void *address, __u32 type_id) __ksym;

struct timespec64 {
    long long tv_sec;
};

static __always_inline long read_kernel(void *value, __u32 size, const void *address)
{
    const struct timespec64 *holder =
        bpf_rdonly_cast(address, bpf_core_type_id_kernel(struct timespec64));
    long long word = holder->tv_sec;

    __builtin_memcpy(value, &word, size);
    return 0;
}

/* BPF_CORE_READ() is built on this. No member that it is used for is larger than a word. */
#undef bpf_core_read
#define bpf_core_read(value, size, member)                                                         \
    read_kernel(value, size, (const void *)__builtin_preserve_access_index(member))
#else
#define read_kernel bpf_probe_read_kernel
#endif

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

typedef struct {
    __u32 val;
} kuid_t;

typedef struct {
    int counter;
} atomic_t;

struct hlist_node {
    struct hlist_node *next;
};

struct hlist_head {
    struct hlist_node *first;
};

struct hlist_bl_node {
    struct hlist_bl_node **pprev;
};

struct qstr {
    const unsigned char *name;
};

struct super_block {
    __u32 s_dev;
    struct dentry *s_root;
};

struct dentry {
    struct hlist_bl_node d_hash;
    struct dentry *d_parent;
    struct qstr d_name;
    struct inode *d_inode;
    struct super_block *d_sb;
    union {
        struct hlist_node d_alias;
    } d_u;
};

/* Later kernels have the alias in an anonymous union. */
struct dentry___flat {
    struct hlist_node d_alias;
};

struct inode {
    unsigned short i_mode;
    kuid_t i_uid;
    struct super_block *i_sb;
    unsigned long i_ino;
    long long i_size;
    struct hlist_head i_dentry;
};

struct xarray {
    void *xa_head;
};

struct xa_node {
    unsigned char shift;
    void *slots[1];
};

struct address_space {
    struct inode *host;
    struct xarray i_pages;
};

struct vfsmount {
    struct dentry *mnt_root;
};

struct mount {
    struct mount *mnt_parent;
    struct dentry *mnt_mountpoint;
    struct vfsmount mnt;
};

struct path {
    struct vfsmount *mnt;
    struct dentry *dentry;
};

struct file {
    struct path f_path;
    struct inode *f_inode;
    struct address_space *f_mapping;
};

struct vm_area_struct {
    unsigned long vm_start, vm_end, vm_pgoff;
    struct file *vm_file;
};

struct vm_fault {
    struct vm_area_struct *vma;
    unsigned long pgoff;
};

struct kiocb {
    struct file *ki_filp;
    long long ki_pos;
};

struct fdtable {
    unsigned int max_fds;
    struct file **fd;
};

struct files_struct {
    struct fdtable *fdt;
};

struct fs_struct {
    struct path root, pwd;
};

struct ns_common {
    unsigned int inum;
};

struct mnt_namespace {
    struct ns_common ns;
};

struct nsproxy {
    struct mnt_namespace *mnt_ns;
};

struct mm_struct {
    unsigned long arg_start, arg_end;
};

struct signal_struct {
    atomic_t live;
    __u64 cutime, cstime;
    unsigned long long sum_sched_runtime;
    unsigned long maj_flt, cmaj_flt, inblock, cinblock;
};

struct sched_entity {
    __u64 sum_exec_runtime;
};

struct task_io_accounting {
    __u64 read_bytes;
};

struct task_struct {
    int pid, tgid;
    __u64 start_time, self_exec_id;
    unsigned long maj_flt;
    struct sched_entity se;
    struct task_io_accounting ioac;
    struct task_struct *real_parent;
    struct mm_struct *mm;
    struct fs_struct *fs;
    struct files_struct *files;
    struct nsproxy *nsproxy;
    struct signal_struct *signal;
};

struct linux_binprm {
    struct file *file;
    const char *filename, *interp;
};

#if defined(TARGET_X86_64)
struct pt_regs {
    unsigned long di, si, dx, r10, orig_ax;
};

struct pt_regs___segments {
    unsigned long cs;
};
#elif defined(TARGET_AARCH64)
struct pt_regs {
    __u64 regs[31], pstate, orig_x0;
    __s32 syscallno;
};
#endif

#pragma clang attribute pop

/* This tells whether the running kernel has the helper, which came with Linux 5.17. */
enum bpf_func_id___kernel {
    BPF_FUNC_find_vma___kernel = 180
};
#define HAS_FIND_VMA                                                                               \
    bpf_core_enum_value_exists(enum bpf_func_id___kernel, BPF_FUNC_find_vma___kernel)

/* A 32-bit program numbers its system calls differently, and is left out. */
#if defined(TARGET_X86_64)
#define USER_CODE_SEGMENT 0x33
#define SYSCALL_NUMBER(r) ((r)->orig_ax)
#define SYSCALL_ARGUMENTS(r) (r)->di, (r)->si, (r)->dx, (r)->r10
#define SYSCALL_IS_NATIVE(r) (code_segment((struct pt_regs___segments *)(r)) == USER_CODE_SEGMENT)

/* The member's size varies with the kernel, and the segment is in its first two bytes. */
static __always_inline __u16 code_segment(struct pt_regs___segments *regs)
{
    __u16 segment = 0;

    read_kernel(&segment, sizeof segment,
                (void *)regs + __builtin_preserve_field_info(regs->cs, BPF_FIELD_BYTE_OFFSET));
    return segment;
}
#elif defined(TARGET_AARCH64)
#define PSR_MODE32_BIT 0x10
#define SYSCALL_NUMBER(r) ((r)->syscallno)
#define SYSCALL_ARGUMENTS(r) (r)->orig_x0, (r)->regs[1], (r)->regs[2], (r)->regs[3]
#define SYSCALL_IS_NATIVE(r) (!((r)->pstate & PSR_MODE32_BIT))
#endif
