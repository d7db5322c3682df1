/* The hooks that see which pages of a file a traced process reads or faults in. */
#pragma once

#include "folio.bpf.h"
#include "output.bpf.h"

#define FAULT_SLOTS 256
/* Bits of x86's page fault error code. */
#define FAULT_ON_PRESENT_PAGE 1
#define FAULT_ON_WRITE 2
#define MM_FILEPAGES 0
#define PAGE_TABLE_ENTRY_SHIFT 3

/* The address of the fault that a thread is in, by thread id. */
static struct fault {
    __u64 thread, address;
} faults[FAULT_SLOTS];

static __noinline bool describe_file(__u64 seed, __u64 id, struct inode *inode)
{
    struct dentry *dentry = dentry_of(inode);
    if ((BPF_CORE_READ(inode, i_mode) & S_IFMT) != S_IFREG || !dentry)
        return false;
    struct workspace *workspace = claim_workspace(EVENT_FILE, current_pid());
    if (!workspace)
        return false;

    struct draft *draft = &workspace->draft;
    struct dentry *parent = BPF_CORE_READ(dentry, d_parent);
    __u64 parent_id = directory_id(seed, parent);
    bool is_named = parent != dentry;
    draft->event.file.id = id;
    draft->event.file.directory_id = parent_id;
    draft->event.file.inode = BPF_CORE_READ(inode, i_ino);
    draft->event.file.size_bytes = BPF_CORE_READ(inode, i_size);
    draft->event.file.device = BPF_CORE_READ(inode, i_sb, s_dev);
    add_text(draft, BPF_CORE_READ(dentry, d_name.name), MAX_COMPONENT_BYTES);
    if (is_named && !was_described(parent_id)) {
        draft->event.flags |= FLAG_WALK;
        is_named = add_filesystem_walk(draft, parent);
    }
    bool is_sent = is_named && send_draft(draft, SHARE_RANGES, false);
    release_workspace(workspace);
    if (is_sent) {
        note_described(parent_id);
        note_described(id);
    }
    return is_sent;
}

/* `flags` is FLAG_MAP for a fault, or 0 for a read. */
static __always_inline void send_range(struct address_space *mapping, __u64 first, __u64 last,
                                       __u16 flags)
{
    __s32 pid = current_pid();
    struct tracing *tracing = tracing_of(pid);
    if (!tracing)
        return;

    struct inode *inode = mapping->host;
    __u64 seed = id_seed(tracing, pid);
    /* The verifier allows no arithmetic on `inode`, but does on a copy that a helper has read. */
    __u64 id = mix(mix(seed, (__u64)BPF_CORE_READ(mapping, host)), inode->i_ino);
    /* A read names what it asked for, which may go past the end. */
    __u64 last_in_file = (__u64)(inode->i_size - 1) >> control.page_shift;
    if (last > last_in_file)
        last = last_in_file;
    /* Small reads come many to a page. */
    __u64 hash = mix(mix(id + flags, first), last);
    if (was_handled(hash) || (!was_described(id) && !describe_file(seed, id, inode)))
        return;

    if (flags & FLAG_MAP) {
        __u64 pages = folio_pages(mapping, first);
        __u64 last_in_folio = first | (pages - 1);
        first &= ~(pages - 1);
        last = last <= last_in_folio ? last_in_folio : last | (folio_pages(mapping, last) - 1);
        if (last > last_in_file)
            last = last_in_file;
    }
    struct event event = {
        .type = EVENT_RANGE, .flags = flags, .pid = pid, .range = {id, first, last}};
    if (send(&event, sizeof event, SHARE_RANGES, false))
        note_handled(hash);
}

/* These three came with Linux 6.12, and fire whether or not the pages were cached. */
HOOK(mm_filemap_get_pages, get_pages, send_range(mapping, first, last, 0),
     struct address_space *mapping, unsigned long first, unsigned long last)
HOOK(mm_filemap_map_pages, map_pages, send_range(mapping, first, last, FLAG_MAP),
     struct address_space *mapping, unsigned long first, unsigned long last)
HOOK(mm_filemap_fault, fault, send_range(mapping, page, page, FLAG_MAP),
     struct address_space *mapping, unsigned long page)

/* ---- Before Linux 6.12 ----
 *
 * These hook the functions in which those tracepoints later came to be. */

static __always_inline void send_read(struct file *file, __u64 end, long bytes)
{
    if (bytes > 0)
        send_range(file->f_mapping, (end - bytes) >> control.page_shift,
                   (end - 1) >> control.page_shift, 0);
}

SEC("fexit/filemap_read")
int BPF_PROG(read_function, struct kiocb *request, void *into, long earlier_bytes, long bytes)
{
    send_read(request->ki_filp, request->ki_pos, bytes - earlier_bytes);
    return 0;
}

/* Before Linux 6.5 there is no such function, and sendfile() goes through the one above. */
SEC("fexit/filemap_splice_read")
int BPF_PROG(splice_function, struct file *file, long long *position, void *pipe, long length,
             unsigned flags, long bytes)
{
    __u64 end = 0;

    bpf_probe_read_kernel(&end, sizeof end, position);
    send_read(file, end, bytes);
    return 0;
}

SEC("fentry/filemap_map_pages")
int BPF_PROG(map_function, struct vm_fault *fault, unsigned long first, unsigned long last)
{
    send_range(fault->vma->vm_file->f_mapping, first, last, FLAG_MAP);
    return 0;
}

SEC("fentry/filemap_fault")
int BPF_PROG(fault_function, struct vm_fault *fault)
{
    send_range(fault->vma->vm_file->f_mapping, fault->pgoff, fault->pgoff, FLAG_MAP);
    return 0;
}

/* ---- Huge pages ----
 *
 * A folio that is mapped as one huge page fires none of those tracepoints. One hook tells the
 * address of each fault, but with interrupts off, where to look up a mapping is slow. Another fires
 * once the fault has mapped pages of a file, but does not tell where. Together they do. */

static __always_inline __u64 page_at(const struct vm_area_struct *area, __u64 address)
{
    return area->vm_pgoff + ((address - area->vm_start) >> control.page_shift);
}

static __always_inline __u64 pages_in_huge_page(void)
{
    return 1ULL << (control.page_shift - PAGE_TABLE_ENTRY_SHIFT);
}

static long send_huge_page(struct task_struct *task, struct vm_area_struct *area, __u64 *address)
{
    struct file *file = area->vm_file;
    __u64 page = page_at(area, *address);

    if (file && (__u64)file->f_inode->i_size >> control.page_shift >= pages_in_huge_page() &&
        folio_pages(file->f_mapping, page) >= pages_in_huge_page())
        send_range(file->f_mapping, page, page, FLAG_MAP);
    return 0;
}

SEC("tp_btf/page_fault_user")
int BPF_PROG(begin_fault, unsigned long address, struct pt_regs *regs, unsigned long cause)
{
#ifdef TARGET_X86_64
    if (cause & (FAULT_ON_PRESENT_PAGE | FAULT_ON_WRITE))
        return 0;
#endif
    if (!control.traced_count)
        return 0;

    __u64 thread = bpf_get_current_pid_tgid();
    faults[thread % FAULT_SLOTS] = (struct fault){thread, address};
    return 0;
}

SEC("tp_btf/rss_stat")
int BPF_PROG(finish_fault, struct mm_struct *mm, int counter)
{
    if (!HAS_FIND_VMA || counter != MM_FILEPAGES || !control.traced_count)
        return 0;

    __u64 thread = bpf_get_current_pid_tgid();
    struct fault *fault = &faults[thread % FAULT_SLOTS];
    __u64 address = fault->address;
    if (fault->thread != thread)
        return 0;
    fault->thread = 0;
    if (tracing_of(current_pid()))
        bpf_find_vma(bpf_get_current_task_btf(), address, send_huge_page, &address, 0);
    return 0;
}

/* `extent` holds the address and length of a mapping that mmap() has filled in without a fault. */
__attribute__((unused)) static long send_populated(struct task_struct *task,
                                                   struct vm_area_struct *area, __u64 *extent)
{
    struct file *file = area->vm_file;

    if (file)
        send_range(file->f_mapping, page_at(area, extent[0]),
                   page_at(area, extent[0] + extent[1] - 1), FLAG_MAP);
    return 0;
}
