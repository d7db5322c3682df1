#include "probes.h"

#include "syscalls.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

/* The inode of /proc/self/ns/pid outside any container: the kernel's PROC_PID_INIT_INO. */
#define FIRST_PID_NAMESPACE 0xEFFFFFFCU

/* From embed.sh. */
extern const unsigned char probes_object[];
extern const size_t probes_object_size;

struct Probes {
    struct bpf_object *object;
    struct ring_buffer *ring;
    struct control *control;
    GArray *link_fds;
    int events_fd, traced_fd;
    guint64 lost;

    ProbesHandler handler;
    void *data;
    guint events_left;

    /* Attaching can wait for an RCU grace period, so a thread does it, and owns the link. */
    pthread_t switcher;
    gboolean has_switcher;
    sem_t wish_changed;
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
    return is_loaded(probes, "get_pages") && is_loaded(probes, "map_pages") &&
           is_loaded(probes, "fault");
}

gboolean probes_see_names(const Probes *probes)
{
    return is_loaded(probes, "syscall_exit");
}

static gboolean choose_programs(Probes *probes)
{
    struct btf *kernel = btf__load_vmlinux_btf();
    struct bpf_program *program = NULL;

    if (libbpf_get_error(kernel))
        return FALSE;
    while ((program = bpf_object__next_program(probes->object, program))) {
        const char *tracepoint = strchr(bpf_program__section_name(program), '/') + 1;
        g_autofree char *type = g_strconcat("btf_trace_", tracepoint, NULL);
        bpf_program__set_autoload(program,
                                  btf__find_by_name_kind(kernel, type, BTF_KIND_TYPEDEF) > 0);
    }
    btf__free(kernel);
    return TRUE;
}

static int pass_event(void *data, void *event, size_t size)
{
    Probes *probes = data;

    probes->handler(probes->data, event, size);
    return --probes->events_left > 0 ? 0 : -EAGAIN;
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
        sem_wait(&probes->wish_changed);
    }
    return NULL;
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
        if (!g_str_equal(bpf_program__name(program), "syscall_exit")) {
            g_array_append_val(probes->link_fds, fd);
            continue;
        }
        probes->names_program_fd = bpf_program__fd(program);
        probes->names_link_fd = fd;
        probes->wants_names = TRUE;
        sem_init(&probes->wish_changed, 0, 0);
        errno = pthread_create(&probes->switcher, NULL, switch_names, probes);
        probes->has_switcher = errno == 0;
        if (!probes->has_switcher)
            return FALSE;
    }
    return TRUE;
}

static gboolean map_control(Probes *probes, guint buffer_bytes, guint burst)
{
    int fd = bpf_object__find_map_fd_by_name(probes->object, ".bss");
    void *memory = mmap(NULL, sizeof *probes->control, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (memory == MAP_FAILED)
        return FALSE;
    probes->control = memory;
    probes->control->buffer_bytes = buffer_bytes;
    probes->control->burst = burst;
    probes->control->page_shift = g_bit_storage(sysconf(_SC_PAGESIZE) - 1);
    probes->control->has_prepare_exec = is_loaded(probes, "prepare_exec");
    syscalls_fill(probes->control->rules);
    return TRUE;
}

static char *explain(const char *step)
{
    if (errno == EPERM)
        return g_strdup("it needs CAP_BPF and CAP_PERFMON, and a kernel that is not locked down");
    return g_strdup_printf("cannot %s its kernel programs: %s", step, g_strerror(errno));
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
    struct bpf_object *object = bpf_object__open_mem(probes_object, probes_object_size, NULL);
    if (libbpf_get_error(object))
        return explain("open");
    probes->object = object;
    if (!choose_programs(probes))
        return g_strdup("the kernel was built without BTF (CONFIG_DEBUG_INFO_BTF)");

    struct bpf_map *events = bpf_object__find_map_by_name(object, "events");
    bpf_map__set_max_entries(events, buffer_bytes);
    if (bpf_object__load(object) < 0)
        return explain("load");
    probes->events_fd = bpf_map__fd(events);
    probes->traced_fd = bpf_object__find_map_fd_by_name(object, "traced");
    probes->ring = ring_buffer__new(probes->events_fd, pass_event, probes, NULL);
    if (!probes->ring || !map_control(probes, buffer_bytes, burst) || !attach(probes))
        return explain("attach");
    return NULL;
}

Probes *probes_new(guint buffer_bytes, guint burst, ProbesHandler handler, void *data, char **cause)
{
    Probes *probes = g_new0(Probes, 1);

    probes->handler = handler;
    probes->data = data;
    probes->link_fds = g_array_new(FALSE, FALSE, sizeof(int));
    probes->names_link_fd = -1;
    /* The kernel wants a power of two. */
    *cause = start(probes, 1U << g_bit_storage(buffer_bytes - 1), burst);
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
        sem_post(&probes->wish_changed);
        pthread_join(probes->switcher, NULL);
    }
    if (probes->names_link_fd >= 0)
        close(probes->names_link_fd);
    for (guint i = 0; i < probes->link_fds->len; i++)
        close(g_array_index(probes->link_fds, int, i));
    g_array_unref(probes->link_fds);
    if (probes->control)
        munmap(probes->control, sizeof *probes->control);
    ring_buffer__free(probes->ring);
    bpf_object__close(probes->object);
    g_free(probes);
}

int probes_fd(const Probes *probes)
{
    return probes->events_fd;
}

void probes_consume(Probes *probes, guint max_events)
{
    probes->events_left = max_events;
    ring_buffer__consume(probes->ring);
}

gboolean probes_take_loss(Probes *probes)
{
    guint64 before = probes->lost;

    probes->lost = *(volatile __u64 *)&probes->control->lost;
    return probes->lost != before;
}

gboolean probes_trace(Probes *probes, pid_t pid, gboolean on)
{
    struct tracing tracing = {.serial = g_random_int()};

    if (on ? bpf_map_update_elem(probes->traced_fd, &pid, &tracing, BPF_NOEXIST)
           : bpf_map_delete_elem(probes->traced_fd, &pid))
        return errno == (on ? EEXIST : ENOENT);
    __atomic_fetch_add(&probes->control->traced_count, on ? 1 : -1, __ATOMIC_RELAXED);
    return TRUE;
}

gboolean probes_has_later_exec(const Probes *probes, pid_t pid, guint32 stamp)
{
    struct tracing tracing;

    return bpf_map_lookup_elem(probes->traced_fd, &pid, &tracing) == 0 && tracing.stamp > stamp;
}

void probes_watch_names(Probes *probes, gboolean on)
{
    if (probes->has_switcher && atomic_exchange(&probes->wants_names, on) != on)
        sem_post(&probes->wish_changed);
}
