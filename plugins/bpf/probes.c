#include "probes.h"

#include "events.h"
#include "syscalls.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

/* The inode of /proc/self/ns/pid outside any container: the kernel's PROC_PID_INIT_INO. */
#define FIRST_PID_NAMESPACE 0xEFFFFFFCU

#define FIRST_PREEMPTING_KERNEL 7
#define NAMES_PROGRAM "syscall_exit"

/* The copies of one kernel program. */
typedef struct {
    int fds[MAX_HOOK_COPIES];
    guint64 misses[MAX_HOOK_COPIES]; /* how often the kernel has skipped each */
    guint count;
} Hook;

/* From embed.sh. */
extern const unsigned char portable_probes[], direct_probes[];
extern const size_t portable_probes_size, direct_probes_size;

struct Probes {
    struct bpf_object *object;
    Backlog *backlog;
    struct ring_buffer *wakeups;
    struct control *control;
    GArray *link_fds;
    GHashTable *hooks; /* section name -> Hook */
    guint copies;
    gboolean may_hook_functions, hooks_functions;
    int wakeups_fd, traced_fd;
    guint64 lost;

    /* Attaching can wait for an RCU grace period, so a thread does it, and owns the link. */
    pthread_t switcher;
    gboolean has_switcher;
    sem_t wants_changed;
    atomic_bool wants_names, closing;
    int names_program_fd, names_link_fd;
};

static gboolean is_loaded(const Probes *probes, const char *name)
{
    const struct bpf_program *program = bpf_object__find_program_by_name(probes->object, name);

    return program && bpf_program__autoload(program);
}

gboolean probes_see_ranges(const Probes *probes)
{
    return (is_loaded(probes, "get_pages") && is_loaded(probes, "map_pages") &&
            is_loaded(probes, "fault")) ||
           (is_loaded(probes, "read_function") && is_loaded(probes, "map_function") &&
            is_loaded(probes, "fault_function"));
}

gboolean probes_see_names(const Probes *probes)
{
    return is_loaded(probes, NAMES_PROGRAM);
}

static char *explain(const char *step)
{
    if (errno == EPERM)
        return g_strdup("it needs CAP_BPF and CAP_PERFMON, and a kernel that is not locked down");
    return g_strdup_printf("cannot %s its kernel programs: %s", step, g_strerror(errno));
}

static guint choose_copies(void)
{
    struct utsname system;

    if (uname(&system) == 0 && strtol(system.release, NULL, 10) < FIRST_PREEMPTING_KERNEL)
        return 1;
    return MAX_HOOK_COPIES;
}

/* The first copy has the plain name, and the others end in "_1", "_2" and so on. */
static guint copy_number(const struct bpf_program *program)
{
    const char *name = bpf_program__name(program);

    return MAX(g_ascii_digit_value(name[strlen(name) - 1]), 0);
}

static gboolean has_tracepoint(const struct btf *kernel, const char *tracepoint)
{
    g_autofree char *type = g_strconcat("btf_trace_", tracepoint, NULL);

    return btf__find_by_name_kind(kernel, type, BTF_KIND_TYPEDEF) > 0;
}

static void choose_programs(Probes *probes, const struct btf *kernel)
{
    struct bpf_program *program = NULL;
    gboolean has_page_tracepoints =
        has_tracepoint(kernel, "mm_filemap_fault") && !g_getenv("PRELOAD_BPF_FUNCTIONS");
    /* The two hooks for huge pages are of use only together, and beside those for other pages. */
    gboolean sees_huge_pages = has_page_tracepoints && has_tracepoint(kernel, "page_fault_user");

    probes->hooks_functions = probes->may_hook_functions && !has_page_tracepoints;
    while ((program = bpf_object__next_program(probes->object, program))) {
        const char *section = bpf_program__section_name(program);
        const char *target = strchr(section, '/') + 1;
        gboolean is_wanted = FALSE;

        if (!g_str_has_prefix(section, "tp_btf/"))
            is_wanted = probes->hooks_functions &&
                        btf__find_by_name_kind(kernel, target, BTF_KIND_FUNC) > 0;
        else if (g_str_has_prefix(target, "mm_filemap_"))
            is_wanted = has_page_tracepoints;
        else if (g_str_equal(target, "page_fault_user") || g_str_equal(target, "rss_stat"))
            is_wanted = sees_huge_pages;
        else
            is_wanted = has_tracepoint(kernel, target);
        bpf_program__set_autoload(program, is_wanted && copy_number(program) < probes->copies);
    }
}

/* Returns the cause of a failure. */
static char *open_object(Probes *probes)
{
    struct btf *kernel = btf__load_vmlinux_btf();
    struct bpf_object *object = NULL;

    if (libbpf_get_error(kernel))
        return g_strdup("the kernel was built without BTF (CONFIG_DEBUG_INFO_BTF)");
    if (btf__find_by_name_kind(kernel, "bpf_rdonly_cast", BTF_KIND_FUNC) > 0 &&
        !g_getenv("PRELOAD_BPF_PORTABLE"))
        object = bpf_object__open_mem(direct_probes, direct_probes_size, NULL);
    else
        object = bpf_object__open_mem(portable_probes, portable_probes_size, NULL);
    char *cause = libbpf_get_error(object) ? explain("open") : NULL;
    if (!cause) {
        probes->object = object;
        choose_programs(probes, kernel);
    }
    btf__free(kernel);
    return cause;
}

static int ignore_wakeup(void *data, void *record, size_t size)
{
    return 0;
}

static void *switch_names(void *data)
{
    Probes *probes = data;

    while (!probes->closing) {
        gboolean on = probes->wants_names;
        if (on && probes->names_link_fd < 0) {
            probes->names_link_fd = bpf_raw_tracepoint_open(NULL, probes->names_program_fd);
        } else if (!on && probes->names_link_fd >= 0) {
            close(probes->names_link_fd);
            probes->names_link_fd = -1;
        }
        sem_wait(&probes->wants_changed);
    }
    return NULL;
}

static void add_to_hook(Probes *probes, const struct bpf_program *program)
{
    const char *section = bpf_program__section_name(program);
    Hook *hook = g_hash_table_lookup(probes->hooks, section);

    if (!hook) {
        hook = g_new0(Hook, 1);
        g_hash_table_insert(probes->hooks, g_strdup(section), hook);
    }
    hook->fds[hook->count++] = bpf_program__fd(program);
}

static gboolean attach(Probes *probes)
{
    struct bpf_program *program = NULL;

    while ((program = bpf_object__next_program(probes->object, program))) {
        if (!bpf_program__autoload(program))
            continue;
        int fd = bpf_raw_tracepoint_open(NULL, bpf_program__fd(program));
        if (fd < 0)
            return FALSE;
        add_to_hook(probes, program);
        if (!g_str_equal(bpf_program__name(program), NAMES_PROGRAM)) {
            g_array_append_val(probes->link_fds, fd);
            continue;
        }
        probes->names_program_fd = bpf_program__fd(program);
        probes->names_link_fd = fd;
        probes->wants_names = TRUE;
        sem_init(&probes->wants_changed, 0, 0);
        errno = pthread_create(&probes->switcher, NULL, switch_names, probes);
        probes->has_switcher = errno == 0;
        if (!probes->has_switcher)
            return FALSE;
    }
    return TRUE;
}

static void fill_rules(struct syscall_rule rules[MAX_SYSCALLS])
{
    /* In the order of SyscallEffects. */
    static const __u8 flags[] = {FLAG_FOLLOW, FLAG_OPEN, FLAG_LIST, FLAG_EXECUTE, FLAG_MAP};

    for (const Syscall *call = syscalls; call < syscalls + syscall_count; call++) {
        struct syscall_rule rule = {call->directory_argument, call->name_argument,
                                    call->at_flags_argument};
        for (guint bit = 0; bit < G_N_ELEMENTS(flags); bit++)
            rule.flags |= call->effects & 1U << bit ? flags[bit] : 0;
        if (call->number < MAX_SYSCALLS)
            rules[call->number] = rule;
    }
}

static gboolean map_control(Probes *probes, guint buffer_bytes, guint burst)
{
    int fd = bpf_object__find_map_fd_by_name(probes->object, ".data.control");
    void *memory = mmap(NULL, sizeof *probes->control, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (memory == MAP_FAILED)
        return FALSE;
    probes->control = memory;
    probes->control->buffer_bytes = buffer_bytes;
    probes->control->burst = burst;
    probes->control->page_shift = g_bit_storage(sysconf(_SC_PAGESIZE) - 1);
    probes->control->has_prepare_exec = is_loaded(probes, "prepare_exec");
    fill_rules(probes->control->rules);
    return TRUE;
}

/* Returns the cause of a failure. */
static char *start(Probes *probes, guint buffer_bytes, guint burst)
{
    struct stat namespace;

    if (stat("/proc/self/ns/pid", &namespace) == 0 && namespace.st_ino != FIRST_PID_NAMESPACE)
        return g_strdup("it cannot work inside a pid namespace");
    /* One line of ours says more than the pages that libbpf would print. */
    if (!g_getenv("LIBBPF_LOG_LEVEL"))
        libbpf_set_print(NULL);
    char *cause = open_object(probes);
    if (cause)
        return cause;

    struct bpf_object *object = probes->object;
    struct bpf_map *events = bpf_object__find_map_by_name(object, "events");
    bpf_map__set_max_entries(events, buffer_bytes);
    struct bpf_map *wakeups = bpf_object__find_map_by_name(object, "wakeups");
    bpf_map__set_max_entries(wakeups, sysconf(_SC_PAGESIZE));
    if (probes->copies == 1)
        bpf_map__set_max_entries(bpf_object__find_map_by_name(object, "workspaces"), 1);
    if (bpf_object__load(object) < 0)
        return explain("load");
    probes->wakeups_fd = bpf_map__fd(wakeups);
    probes->traced_fd = bpf_object__find_map_fd_by_name(object, "traced");
    probes->wakeups = ring_buffer__new(probes->wakeups_fd, ignore_wakeup, NULL, NULL);
    probes->backlog = backlog_new(bpf_map__fd(events));
    if (!probes->wakeups || !probes->backlog || !map_control(probes, buffer_bytes, burst) ||
        !attach(probes))
        return explain("attach");
    return NULL;
}

static Probes *try_starting(const ProbesSettings *settings, gboolean may_hook_functions,
                            char **cause)
{
    Probes *probes = g_new0(Probes, 1);

    probes->may_hook_functions = may_hook_functions;
    probes->copies = settings->copies ? settings->copies : choose_copies();
    probes->hooks = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    probes->link_fds = g_array_new(FALSE, FALSE, sizeof(int));
    probes->names_link_fd = -1;
    /* The kernel wants a power of two. */
    *cause = start(probes, 1U << g_bit_storage(settings->buffer_bytes - 1), settings->burst);
    return probes;
}

Probes *probes_new(const ProbesSettings *settings, char **cause)
{
    Probes *probes = try_starting(settings, TRUE, cause);

    /* A kernel may have BTF and still be unable to hook functions, as arm64 is before Linux 6.4. */
    if (*cause && probes->hooks_functions) {
        probes_free(probes);
        g_free(*cause);
        probes = try_starting(settings, FALSE, cause);
    }
    if (*cause)
        g_clear_pointer(&probes, probes_free);
#ifdef __GLIBC__
    /* Parsing the kernel's BTF leaves megabytes free in the heap. */
    malloc_trim(0);
#endif
    return probes;
}

void probes_free(Probes *probes)
{
    if (probes->has_switcher) {
        probes->closing = TRUE;
        sem_post(&probes->wants_changed);
        pthread_join(probes->switcher, NULL);
    }
    if (probes->names_link_fd >= 0)
        close(probes->names_link_fd);
    for (guint i = 0; i < probes->link_fds->len; i++)
        close(g_array_index(probes->link_fds, int, i));
    g_array_unref(probes->link_fds);
    if (probes->control)
        munmap(probes->control, sizeof *probes->control);
    g_hash_table_unref(probes->hooks);
    g_clear_pointer(&probes->backlog, backlog_free);
    ring_buffer__free(probes->wakeups);
    bpf_object__close(probes->object);
    g_free(probes);
}

Backlog *probes_backlog(const Probes *probes)
{
    return probes->backlog;
}

int probes_wakeup_fd(const Probes *probes)
{
    return probes->wakeups_fd;
}

void probes_clear_wakeups(Probes *probes)
{
    ring_buffer__consume(probes->wakeups);
}

void probes_want_wakeup(Probes *probes)
{
    __atomic_store_n(&probes->control->is_awake, 0, __ATOMIC_SEQ_CST);
}

/* An event was missed only if every copy has been skipped since the last look. */
static gboolean take_misses(Hook *hook)
{
    gboolean all_were_skipped = TRUE;

    for (guint i = 0; i < hook->count; i++) {
        struct bpf_prog_info info = {0};
        __u32 size = sizeof info;
        bpf_obj_get_info_by_fd(hook->fds[i], &info, &size);
        if (info.recursion_misses == hook->misses[i]) {
            all_were_skipped = FALSE;
            break;
        }
        hook->misses[i] = info.recursion_misses;
    }
    return all_were_skipped;
}

gboolean probes_take_loss(Probes *probes)
{
    guint64 before = probes->lost;
    GHashTableIter iterator;
    Hook *hook = NULL;

    probes->lost = *(volatile __u64 *)&probes->control->lost;
    gboolean has_lost = probes->lost != before;
    g_hash_table_iter_init(&iterator, probes->hooks);
    while (g_hash_table_iter_next(&iterator, NULL, (gpointer *)&hook)) {
        /* Several copies mean that the kernel preempts hooks. */
        if (probes->copies > 1 && take_misses(hook))
            has_lost = TRUE;
    }
    return has_lost;
}

gboolean probes_trace(Probes *probes, pid_t pid)
{
    struct tracing tracing = {.serial = g_random_int()};

    if (bpf_map_update_elem(probes->traced_fd, &pid, &tracing, BPF_NOEXIST))
        return errno == EEXIST;
    __atomic_fetch_add(&probes->control->traced_count, 1, __ATOMIC_RELAXED);
    return TRUE;
}

guint32 probes_untrace(Probes *probes, pid_t pid)
{
    struct tracing tracing = {0};

    /* Before Linux 5.14 this takes two calls, and an exec between them goes unnoticed. */
    if (bpf_map_lookup_and_delete_elem(probes->traced_fd, &pid, &tracing) &&
        (errno == ENOENT || bpf_map_lookup_elem(probes->traced_fd, &pid, &tracing) ||
         bpf_map_delete_elem(probes->traced_fd, &pid)))
        return 0;
    __atomic_fetch_add(&probes->control->traced_count, -1, __ATOMIC_RELAXED);
    return tracing.stamp;
}

gboolean probes_has_later_exec(const Probes *probes, pid_t pid, guint32 stamp)
{
    struct tracing tracing;

    return bpf_map_lookup_elem(probes->traced_fd, &pid, &tracing) == 0 && tracing.stamp > stamp;
}

void probes_watch_names(Probes *probes, gboolean on)
{
    if (probes->has_switcher && atomic_exchange(&probes->wants_names, on) != on)
        sem_post(&probes->wants_changed);
}
