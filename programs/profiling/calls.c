/* What the system calls of a recorded command say about the files that it uses. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "programs/profiling/recording.h"
#include "syscalls.h"
#include "usage.h"

/* Arguments count from 1; 0 is none. */
static const struct {
    guint number;
    guint8 file_argument, offset_argument, offset_pointer_argument;
} reading_calls[] = {
    {SYS_read, 1},         {SYS_readv, 1},
    {SYS_pread64, 1, 4},   {SYS_preadv, 1, 4},
    {SYS_preadv2, 1, 4},   {SYS_sendfile, 2, 0, 3},
    {SYS_splice, 1, 0, 2}, {SYS_copy_file_range, 1, 0, 2},
};

static const Syscall *find_syscall(guint64 number)
{
    for (guint i = 0; i < syscall_count; i++) {
        if (syscalls[i].number == number)
            return &syscalls[i];
    }
    return NULL;
}

/* ---- The process's memory and descriptors ---- */

static gboolean read_memory(pid_t thread, guint64 address, void *buffer, gsize size)
{
    struct iovec ours = {buffer, size};
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): it is an address in another process. */
    struct iovec theirs = {(void *)(guintptr)address, size};

    return syscall(SYS_process_vm_readv, thread, &ours, 1, &theirs, 1, 0) == (long)size;
}

/* A page at a time, since the next may not be mapped. */
static char *read_name(pid_t thread, guint64 address)
{
    char name[PATH_MAX];

    for (gsize length = 0, piece; length < sizeof name; length += piece) {
        piece = MIN(sizeof name - length, PAGE_BYTES - (address + length) % PAGE_BYTES);
        if (!read_memory(thread, address + length, name + length, piece))
            return NULL;
        if (memchr(name + length, '\0', piece))
            return g_strdup(name);
    }
    return NULL;
}

/* As the process itself would write it. */
static char *find_folder(View *view, int fd)
{
    g_autofree char *link = fd == AT_FDCWD ? g_strdup("cwd") : g_strdup_printf("fd/%d", fd);
    g_autofree char *kernel_path = procfs_read_link(view_directory(view), link);

    return kernel_path && kernel_path[0] == '/' ? view_own_path(view, kernel_path) : NULL;
}

/* ---- Names ---- */

/* Folders on the way are looked up with the name anyway. */
static void add_step(void *recording, const char *host_path, const FileFacts *facts,
                     gboolean is_last)
{
    if (host_path && (is_last || S_ISLNK(facts->mode)))
        recording_add(recording, PRELOAD_USE_NAME, host_path, 0, 0);
}

/* Adds each link on the way to the call's name too. Returns its host path if it exists. */
static char *add_name(Recording *recording, View *view, pid_t thread, const Syscall *rule,
                      const Call *call)
{
    int fd =
        rule->directory_argument ? (int)call->arguments[rule->directory_argument - 1] : AT_FDCWD;
    g_autofree char *name = rule->name_argument
                                ? read_name(thread, call->arguments[rule->name_argument - 1])
                                : g_strdup(".");
    gboolean follows = rule->effects & SYSCALL_FOLLOWS &&
                       !(rule->at_flags_argument &&
                         call->arguments[rule->at_flags_argument - 1] & AT_SYMLINK_NOFOLLOW);

    if (!name || !*name)
        return NULL;
    g_autofree char *folder = name[0] == '/' ? g_strdup("") : find_folder(view, fd);
    g_autofree char *absolute = folder ? g_strconcat(folder, "/", name, NULL) : NULL;
    return absolute ? view_resolve(view, absolute, follows, add_step, recording) : NULL;
}

/* A file that is opened to be written alone, or is empty and may be written. */
static gboolean is_output(const View *view, int fd, const char *path)
{
    guint64 mode = usage_descriptor_field(view, fd, "flags:") & (O_WRONLY | O_RDWR);
    struct stat status;

    return mode == O_WRONLY || (mode == O_RDWR && stat(path, &status) == 0 && status.st_size == 0);
}

static void note_named_call(Recording *recording, pid_t thread, const Syscall *rule,
                            const Call *call)
{
    g_autoptr(View) view = view_new(recording->hostfs, thread);
    g_autofree char *path = add_name(recording, view, thread, rule, call);

    if (!path || call->result < 0)
        return;
    if (rule->effects & SYSCALL_LISTS)
        recording_add(recording, PRELOAD_USE_DIRECTORY, path, 0, 0);
    if (rule->effects & SYSCALL_OPENS && is_output(view, (int)call->result, path))
        g_hash_table_add(recording->created, g_steal_pointer(&path));
}

/* ---- Reads ---- */

/* On a 32-bit machine it takes two arguments, and ARM begins those of pread64 at an even one. */
static guint64 read_offset_argument(const Call *call, guint index)
{
#ifdef __ARM_EABI__
    index += call->number == SYS_pread64;
#endif
    if (sizeof(long) == sizeof(guint64))
        return call->arguments[index];
    return call->arguments[index + 1] << 32 | (guint32)call->arguments[index];
}

static guint64 find_offset(const View *view, pid_t thread, const Call *call, guint kind)
{
    guint offset_argument = reading_calls[kind].offset_argument;
    guint pointer_argument = reading_calls[kind].offset_pointer_argument;
    int fd = (int)call->arguments[reading_calls[kind].file_argument - 1];
    guint64 end = 0;

    /* To preadv2(), -1 means the descriptor's own position. */
    if (offset_argument && read_offset_argument(call, offset_argument - 1) != G_MAXUINT64)
        return read_offset_argument(call, offset_argument - 1);
    if (pointer_argument && call->arguments[pointer_argument - 1])
        read_memory(thread, call->arguments[pointer_argument - 1], &end, sizeof end);
    else
        end = usage_descriptor_field(view, fd, "pos:");
    return end - MIN(end, (guint64)call->result);
}

static void note_read(Recording *recording, pid_t thread, const Call *call, guint kind)
{
    g_autoptr(View) view = view_new(recording->hostfs, thread);
    int fd = (int)call->arguments[reading_calls[kind].file_argument - 1];
    g_autofree char *link = g_strdup_printf("fd/%d", fd);
    FileFacts facts;
    g_autofree char *path = view_locate_link(view, link, &facts);

    if (path && !facts.unlinked && !usage_is_direct(view, fd))
        recording_add(recording, PRELOAD_USE_READ, path, find_offset(view, thread, call, kind),
                      (guint64)call->result);
}

/* ---- Every call ---- */

gboolean call_gains_privilege(pid_t thread, const Call *call)
{
    g_autofree char *name =
        call->number == SYS_execve ? read_name(thread, call->arguments[0]) : NULL;
    struct stat status;

    if (!name)
        return call->number == SYS_execveat;
    g_autofree char *path =
        g_strdup_printf("/proc/%d/%s/%s", thread, name[0] == '/' ? "root" : "cwd", name);
    return stat(path, &status) == 0 && (status.st_mode & (S_ISUID | S_ISGID) ||
                                        getxattr(path, "security.capability", NULL, 0) > 0);
}

void recording_enter_call(Recording *recording, pid_t thread, const Call *call)
{
    const Syscall *rule = find_syscall(call->number);
    gboolean executes = rule && rule->effects & SYSCALL_EXECUTES;
    gboolean unmaps_file =
        call->number == SYS_munmap &&
        g_hash_table_contains(recording->mappings, GSIZE_TO_POINTER(call->arguments[0]));

    /* Afterwards the name and the page tables are gone. */
    if (executes)
        note_named_call(recording, thread, rule, call);
    if (executes || unmaps_file)
        recording_sample(recording, thread);
}

void recording_leave_call(Recording *recording, pid_t thread, const Call *call)
{
    const Syscall *rule = find_syscall(call->number);

    if (call->result == -EACCES || call->result == -EPERM)
        return;
    if (rule && rule->effects & SYSCALL_MAPS) {
        if (!(call->arguments[3] & MAP_ANONYMOUS))
            g_hash_table_add(recording->mappings, GSIZE_TO_POINTER(call->result));
    } else if (rule && !(rule->effects & SYSCALL_EXECUTES)) {
        note_named_call(recording, thread, rule, call);
    }
    for (guint kind = 0; call->result > 0 && kind < G_N_ELEMENTS(reading_calls); kind++) {
        if (reading_calls[kind].number == call->number)
            note_read(recording, thread, call, kind);
    }
}
