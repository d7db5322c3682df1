#include "machine/reclaim-alarm.h"

#include <fcntl.h>
#include <glib-unix.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/vfs.h>
#include <unistd.h>

struct ReclaimAlarm {
    int fd;
    gboolean is_v1;
    guint source;
    void (*ring)(void *data);
    void *data;
};

/* See "Memory Pressure" in the kernel's cgroup-v1/memory.rst. */
static int listen_to_v1(int group_fd)
{
    int level_fd = openat(group_fd, "memory.pressure_level", O_RDONLY | O_CLOEXEC);
    int control_fd = openat(group_fd, "cgroup.event_control", O_WRONLY | O_CLOEXEC);
    int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

    if (fd >= 0 && dprintf(control_fd, "%d %d low", fd, level_fd) < 0) {
        close(fd);
        fd = -1;
    }
    if (level_fd >= 0)
        close(level_fd);
    if (control_fd >= 0)
        close(control_fd);
    return fd;
}

ReclaimAlarm *reclaim_alarm_new(const Config *config, guint64 machine_bytes)
{
    g_autofree char *group = memory_find_cgroup(config->proc_root, config->sys_root, machine_bytes);
    int group_fd = group ? open(group, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    ReclaimAlarm alarm = {.fd = -1};
    struct statfs filesystem = {0};

    if (group_fd < 0)
        return NULL;
    alarm.is_v1 = fstatfs(group_fd, &filesystem) == 0 && filesystem.f_type == CGROUP_SUPER_MAGIC;
    if (alarm.is_v1)
        alarm.fd = listen_to_v1(group_fd);
    else if (filesystem.f_type == CGROUP2_SUPER_MAGIC)
        alarm.fd = openat(group_fd, "memory.events", O_RDONLY | O_CLOEXEC);
    close(group_fd);
    return alarm.fd >= 0 ? g_memdup2(&alarm, sizeof alarm) : NULL;
}

/* See the kernel's accounting/psi.rst. A shorter window takes CAP_SYS_RESOURCE. */
ReclaimAlarm *reclaim_alarm_new_for_machine(const Config *config)
{
    static const char any_stall_in_2_s[] = "some 1 2000000";
    g_autofree char *path = g_build_filename(config->proc_root, "pressure", "memory", NULL);
    ReclaimAlarm alarm = {.fd = open(path, O_RDWR | O_CLOEXEC)};
    struct statfs filesystem = {0};

    if (alarm.fd < 0)
        return NULL;
    if (fstatfs(alarm.fd, &filesystem) == 0 && filesystem.f_type == PROC_SUPER_MAGIC &&
        write(alarm.fd, any_stall_in_2_s, sizeof any_stall_in_2_s) > 0)
        return g_memdup2(&alarm, sizeof alarm);
    close(alarm.fd);
    return NULL;
}

void reclaim_alarm_free(ReclaimAlarm *alarm)
{
    g_clear_handle_id(&alarm->source, g_source_remove);
    close(alarm->fd);
    g_free(alarm);
}

static gboolean on_event(int fd, GIOCondition condition, gpointer data)
{
    ReclaimAlarm *alarm = data;

    alarm->source = 0;
    alarm->ring(alarm->data);
    return G_SOURCE_REMOVE;
}

void reclaim_alarm_set(ReclaimAlarm *alarm, void (*ring)(void *data), void *data)
{
    char events[256];

    g_clear_handle_id(&alarm->source, g_source_remove);
    if (!ring)
        return;
    /* Reading takes the events so far. A cgroup that has been removed would ring for ever. */
    if (alarm->is_v1)
        (void)!read(alarm->fd, events, sizeof(eventfd_t));
    else if (pread(alarm->fd, events, sizeof events, 0) < 0)
        return;
    alarm->ring = ring;
    alarm->data = data;
    alarm->source = g_unix_fd_add(alarm->fd, alarm->is_v1 ? G_IO_IN : G_IO_PRI, on_event, alarm);
}
