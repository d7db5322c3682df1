/* A process that has used no CPU time has neither exec'd nor exited, and anyone may read its CPU
 * clock, for a small part of the cost of a file in /proc. New processes are among the pids given
 * out since the last look. */
#include "pids.h"

#include "procfs.h"

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

/* A full listing catches what the last pid hides: a whole lap of the counter, or a chosen pid. */
#define CALLS_PER_LISTING 32

typedef struct {
    pid_t pid;
    gboolean is_ignored;
    guint64 cpu_ns;
} Member;

struct PidTracker {
    char *proc_root;
    gboolean has_clocks; /* the pids under proc_root are those of our own system calls */
    GHashTable *members; /* the set of Member, by pid */
    pid_t last_pid;
    guint calls;
};

PidTracker *pid_tracker_new(const char *proc_root)
{
    PidTracker *tracker = g_new0(PidTracker, 1);
    g_autofree char *self = procfs_read_link(proc_root, "self");

    tracker->proc_root = g_strdup(proc_root);
    tracker->has_clocks = self && strtol(self, NULL, 10) == getpid();
    tracker->members = g_hash_table_new_full(g_int_hash, g_int_equal, g_free, NULL);
    return tracker;
}

void pid_tracker_free(PidTracker *tracker)
{
    g_hash_table_unref(tracker->members);
    g_free(tracker->proc_root);
    g_free(tracker);
}

/* NO_CPU_CLOCK for a thread's id, or one not in use. */
static guint64 read_cpu_ns(pid_t pid)
{
    /* What clock_getcpuclockid() gives, without the system call by which it checks the pid. */
    clockid_t clock = (clockid_t)(~(guint)pid << 3 | 2);
    struct timespec used;

    if (clock_gettime(clock, &used) < 0)
        return NO_CPU_CLOCK;
    return (guint64)used.tv_sec * 1000000000 + used.tv_nsec;
}

guint64 pid_tracker_read_cpu_ns(const PidTracker *tracker, pid_t pid)
{
    return tracker->has_clocks ? read_cpu_ns(pid) : NO_CPU_CLOCK;
}

static void check_members(PidTracker *tracker, gboolean ignored_too, GArray *changed)
{
    GHashTableIter iterator;
    Member *member = NULL;

    g_hash_table_iter_init(&iterator, tracker->members);
    while (g_hash_table_iter_next(&iterator, (gpointer *)&member, NULL)) {
        if (member->is_ignored && !ignored_too)
            continue;
        guint64 cpu_ns = pid_tracker_read_cpu_ns(tracker, member->pid);
        if (cpu_ns < member->cpu_ns || cpu_ns == NO_CPU_CLOCK)
            member->is_ignored = FALSE;
        if ((cpu_ns != member->cpu_ns || cpu_ns == NO_CPU_CLOCK) && !member->is_ignored)
            g_array_append_val(changed, member->pid);
        member->cpu_ns = cpu_ns;
        if (cpu_ns == NO_CPU_CLOCK)
            g_hash_table_iter_remove(&iterator);
    }
}

static void admit(PidTracker *tracker, pid_t pid, GArray *changed)
{
    Member member = {.pid = pid, .cpu_ns = tracker->has_clocks ? read_cpu_ns(pid) : 0};

    if (member.cpu_ns == NO_CPU_CLOCK)
        return;
    g_hash_table_add(tracker->members, g_memdup2(&member, sizeof member));
    g_array_append_val(changed, pid);
}

static void admit_listed(PidTracker *tracker, GArray *changed)
{
    g_autoptr(GDir) listing = g_dir_open(tracker->proc_root, 0, NULL);
    const char *name = NULL;

    while (listing && (name = g_dir_read_name(listing))) {
        pid_t pid = (pid_t)strtol(name, NULL, 10);
        if (pid > 0 && !g_hash_table_contains(tracker->members, &pid))
            admit(tracker, pid, changed);
    }
}

static pid_t read_last_pid(const PidTracker *tracker)
{
    g_autofree char *text = procfs_read(tracker->proc_root, "loadavg", 128, NULL);

    return text && tracker->has_clocks ? procfs_parse_last_pid(text) : 0;
}

GArray *pid_tracker_take_changed(PidTracker *tracker)
{
    /* The newest few are tried again: a pid is given out before its process can be seen. */
    const pid_t overlap = 8;
    GArray *changed = g_array_new(FALSE, FALSE, sizeof(pid_t));
    pid_t previous = tracker->last_pid;

    tracker->last_pid = read_last_pid(tracker);
    gboolean lists = tracker->calls++ % CALLS_PER_LISTING == 0 || !previous ||
                     tracker->last_pid < previous ||
                     (guint)(tracker->last_pid - previous) > g_hash_table_size(tracker->members);
    check_members(tracker, lists, changed);
    if (lists) {
        admit_listed(tracker, changed);
        return changed;
    }
    for (pid_t pid = MAX(1, previous - overlap); pid <= tracker->last_pid; pid++) {
        if (pid > previous || !g_hash_table_contains(tracker->members, &pid))
            admit(tracker, pid, changed);
    }
    return changed;
}

void pid_tracker_ignore(PidTracker *tracker, pid_t pid)
{
    Member *member = g_hash_table_lookup(tracker->members, &pid);

    if (member)
        member->is_ignored = TRUE;
}
