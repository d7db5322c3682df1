/* For LD_PRELOAD: stops the daemon just before it tells the kernel to trace a process no longer, if
 * that process runs the program named by $STOP_BEFORE_UNTRACING. It stands in for libbpf's two ways
 * to delete an entry of a map. */
#include <limits.h>
#include <linux/bpf.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))

EXPORT int bpf_map_delete_elem(int fd, const void *key);
EXPORT int bpf_map_lookup_and_delete_elem(int fd, const void *key, void *value);

static int delete_entry(enum bpf_cmd command, int fd, const int *pid, void *value)
{
    const char *wanted = getenv("STOP_BEFORE_UNTRACING");
    char link[sizeof "/proc/-2147483648/exe"];
    char program[PATH_MAX] = "";
    union bpf_attr request;

    (void)snprintf(link, sizeof link, "/proc/%d/exe", *pid);
    if (wanted && readlink(link, program, sizeof program - 1) > 0 && strcmp(program, wanted) == 0)
        (void)raise(SIGSTOP);
    memset(&request, 0, sizeof request);
    request.map_fd = fd;
    request.key = (uintptr_t)pid;
    request.value = (uintptr_t)value;
    return (int)syscall(SYS_bpf, command, &request, sizeof request);
}

int bpf_map_delete_elem(int fd, const void *key)
{
    return delete_entry(BPF_MAP_DELETE_ELEM, fd, key, NULL);
}

int bpf_map_lookup_and_delete_elem(int fd, const void *key, void *value)
{
    return delete_entry(BPF_MAP_LOOKUP_AND_DELETE_ELEM, fd, key, value);
}
