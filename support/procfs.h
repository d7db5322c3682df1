/* Parsers for the files of /proc/PID. They read buffers, and accept any bytes; see proc(5). */
#pragma once

#include <glib.h>
#include <sys/types.h>

#define PROC_COMM_SIZE 16 /* TASK_COMM_LEN */
#define PROC_NO_UID ((uid_t)-1)

typedef struct {
    char comm[PROC_COMM_SIZE];
    pid_t parent;
    guint64 start_ticks; /* since boot; with the pid, it names one process for good */
    guint64 image;       /* a digest of the memory layout, which an exec changes */
    gboolean ended;      /* a zombie, with no thread left running */
    gboolean is_runnable;
    gboolean has_terminal;
    gboolean is_low_priority; /* it is nice, or scheduled as a batch or idle job */
    gboolean is_kernel_thread;
    gboolean has_executed;  /* since it was forked */
    gboolean has_arguments; /* FALSE in the middle of an exec, and for what we may not inspect */
} ProcStat;

typedef struct {
    guint64 start, end, offset;
    dev_t device; /* of the filesystem, as in mountinfo */
    guint64 inode;
    gboolean accessible;
    const char *path; /* as printed: a newline is \012, and " (deleted)" may follow */
} ProcMapping;

/* The start of DIRECTORY/NAME, with a NUL added, or NULL. `length` may be NULL. */
char *procfs_read(const char *directory, const char *name, gsize limit_bytes, gsize *length);
/* The same for any open file, which need not know its size. */
char *procfs_read_fd(int fd, gsize limit_bytes, gsize *length);
char *procfs_read_link(const char *directory, const char *name);

gboolean procfs_parse_stat(const char *text, ProcStat *status);
gboolean procfs_read_stat(const char *directory, ProcStat *status);

/* From the text of `status`: the parent or 0, the real user or PROC_NO_UID, and whether the
 * process is in a group. */
pid_t procfs_parse_parent(const char *text);
uid_t procfs_parse_uid(const char *text);
gboolean procfs_parse_membership(const char *text, gid_t group);

/* The file mappings in the text of `maps`, as ProcMapping. They point into the text, which is
 * cut into lines. */
GArray *procfs_parse_maps(char *text);

/* The words of `cmdline` or `environ`. A last word without its NUL was cut, and is left out. */
GStrv procfs_parse_words(const char *bytes, gsize length);

/* The user who made the user namespace that a process is in, or the outermost one around that. It
 * is 0 in the caller's own, and PROC_NO_UID if it cannot be told. */
uid_t procfs_read_namespace_owner(const char *directory);

/* The pid given out last, from the text of /proc/loadavg, or 0. */
pid_t procfs_parse_last_pid(const char *text);

/* ---- The small text files of the rest of /proc, and of /sys ---- */

/* DIRECTORY/NAME without its trailing space, or NULL. */
char *procfs_read_text(const char *directory, const char *name);

/* The number that DIRECTORY/NAME begins with. */
gboolean procfs_read_number(const char *directory, const char *name, guint64 *value);

/* The number after "KEY:" or "KEY " at the start of a line. `text` may be NULL. */
gboolean procfs_parse_field(const char *text, const char *key, guint64 *value);

/* Reads up to `count` numbers from the start of the text, and returns how many there were. */
guint procfs_parse_numbers(const char *text, guint64 *values, guint count);
