/* The real machine behind policy's clock and probe: see policy/world.h. io.c has the third part. */
#include <math.h>
#include <sys/resource.h>

#include "machine/large-reads.h"
#include "machine/memory.h"
#include "programs/preload/daemon.h"

#define FALSE_ALARM_REST_S 0.05
/* After so long without reclaim, the machine's late alarm takes the place of the governor's steps.
 */
#define LONG_QUIET_S 20.0

/* ---- The clock ---- */

static double now_s(void *daemon)
{
    return ((Daemon *)daemon)->pipeline->clock.model_s;
}

static gboolean on_timer(gpointer data)
{
    Daemon *daemon = data;

    daemon->wake_source = 0;
    daemon_tick(daemon);
    policy_wake(daemon->policy);
    return G_SOURCE_REMOVE;
}

static void set_timer(Daemon *daemon, double seconds)
{
    g_clear_handle_id(&daemon->wake_source, g_source_remove);
    if (isfinite(seconds))
        daemon->wake_source = g_timeout_add((guint)(seconds * 1000), on_timer, daemon);
}

static void on_alarm(void *data)
{
    Daemon *daemon = data;

    daemon_tick(daemon);
    daemon->unquiet_s = now_s(daemon);
    policy_wake(daemon->policy);
    /* A look that finds no reclaim after all must not lead straight to the next. */
    if (daemon->alarm && holding_is_active(daemon->policy->holding) &&
        daemon->policy->governor.is_quiet) {
        reclaim_alarm_set(daemon->alarm, NULL, NULL);
        set_timer(daemon, FALSE_ALARM_REST_S);
    }
}

static void wake_after(void *data, double seconds, gboolean or_at_reclaim)
{
    Daemon *daemon = data;
    const MemorySample *sample = &daemon->sample;

    if (or_at_reclaim && daemon->alarm_limit_bytes != sample->cgroup.total_bytes) {
        daemon->alarm_limit_bytes = sample->cgroup.total_bytes;
        g_clear_pointer(&daemon->alarm, reclaim_alarm_free);
        daemon->alarm = reclaim_alarm_new(daemon->config, sample->machine.total_bytes);
    }
    if (daemon->alarm)
        reclaim_alarm_set(daemon->alarm, or_at_reclaim ? on_alarm : NULL, daemon);
    if (!or_at_reclaim)
        daemon->unquiet_s = now_s(daemon);
    gboolean rests = daemon->machine_alarm && now_s(daemon) - daemon->unquiet_s > LONG_QUIET_S &&
                     (daemon->alarm || sample->cgroup.total_bytes == 0);
    if (daemon->machine_alarm)
        reclaim_alarm_set(daemon->machine_alarm, rests ? on_alarm : NULL, daemon);
    set_timer(daemon, rests ? INFINITY : seconds);
}

const WorldClock daemon_clock = {now_s, wake_after};

/* ---- The probe ---- */

static void read_cgroup(Daemon *daemon)
{
    daemon->cgroup_cycle = daemon->pipeline->cycles;
    daemon->sample.cgroup = memory_read_cgroup(daemon->config->proc_root, daemon->config->sys_root,
                                               daemon->sample.machine.total_bytes);
}

static MemorySample sample_memory(void *data)
{
    Daemon *daemon = data;
    MemorySample *sample = &daemon->sample;
    guint64 cached_bytes = sample->machine.cached_bytes;
    struct rusage usage = {0};

    sample->machine = memory_read_machine(daemon->config->proc_root);
    /* The cgroup takes a dozen files. One with no limit is read at first, with the restraints, and
     * once a cycle while pages are held. */
    if (sample->cgroup.total_bytes > 0 || cached_bytes == 0 ||
        (holding_is_active(daemon->policy->holding) &&
         daemon->cgroup_cycle != daemon->pipeline->cycles))
        read_cgroup(daemon);
    sample->has_alarm = daemon->alarm != NULL;
    /* Nothing has been evicted or read again while the cache keeps its size to the page. */
    if (sample->machine.cached_bytes == cached_bytes &&
        !memory_is_tight(memory_scarcest(&sample->machine, &sample->cgroup)))
        return *sample;
    sample->counters = memory_read_counters(daemon->config->proc_root);
    getrusage(RUSAGE_SELF, &usage);
    sample->own_read_bytes = (guint64)usage.ru_inblock * 512;
    return *sample;
}

static guint64 find_large_read(void *daemon, guint64 least_bytes)
{
    return large_reads_find_remaining_bytes(((Daemon *)daemon)->config->proc_root, least_bytes);
}

static char *find_restraint(void *data)
{
    Daemon *daemon = data;
    const Config *config = daemon->config;

    if (daemon->sample.machine.total_bytes == 0)
        return g_strdup_printf("%s/meminfo cannot be read", config->proc_root);
    if (daemon->sample.cgroup.total_bytes == 0)
        read_cgroup(daemon);

    char *restraint = load_check(&daemon->load, config, daemon->filesystems, now_s(daemon));
    g_autofree char *installer = installers_find(daemon->installers, config, now_s(daemon));
    if (!restraint && installer)
        return g_strdup_printf("a package manager is running: %s", installer);
    return restraint;
}

static DiskSpeed find_speed(void *data, const char *path, gboolean only_measured)
{
    const Daemon *daemon = data;
    const Mount *mount =
        path ? filesystems_accept(daemon->filesystems, daemon->config, path) : NULL;

    if (mount) {
        g_autoptr(Volume) volume = filesystems_volume(daemon->filesystems, daemon->config, mount);
        return volume_speed(volume, only_measured);
    }
    g_autoptr(GPtrArray) disks = filesystems_disks(daemon->filesystems);
    return only_measured ? disks_measured_speed(disks) : disks_slowest_speed(disks);
}

static gboolean may_hold(void *data, const char *path, dev_t *device)
{
    const Daemon *daemon = data;
    const Mount *mount = filesystems_accept(daemon->filesystems, daemon->config, path);

    *device = mount ? mount->device : 0;
    return mount && !holdable_refusal(daemon->holdable, daemon->config, mount);
}

static guint mount_generation(void *daemon)
{
    return filesystems_generation(((Daemon *)daemon)->filesystems);
}

const WorldProbe daemon_probe = {sample_memory, find_large_read, find_restraint,
                                 find_speed,    may_hold,        mount_generation};
