#include "programs/preloadctl/doctor.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/fanotify.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "build-config.h"
#include "config/config.h"
#include "fetch/pagecache.h"
#include "lab/report/table.h"
#include "machine/memory.h"
#include "machine/volume.h"
#include "procfs.h"
#include "util/json.h"
#include "util/text.h"

/* Less than this holds hardly one large app. */
#define SMALL_BUDGET_BYTES (64 << 20)
#define FIX_FOR_LITTLE_MEMORY "Close programs or add memory: fetching needs room."

typedef enum {
    OK,
    NOTE,
    PROBLEM
} Level;

typedef struct {
    JsonNode *status;  /* NULL if no daemon answers */
    JsonNode *check;   /* its reading of the configuration; NULL if it will not tell us */
    GString *findings; /* JSON */
    gboolean healthy;
} Doctor;

G_GNUC_PRINTF(5, 6)
static void find(Doctor *doctor, const char *check, Level level, const char *fix,
                 const char *format, ...)
{
    static const char *const levels[] = {"ok", "note", "problem"};
    va_list args;

    va_start(args, format);
    g_autofree char *finding = g_strdup_vprintf(format, args);
    va_end(args);
    json_open(doctor->findings, NULL, '{');
    json_put_text(doctor->findings, "check", check);
    json_put_text(doctor->findings, "level", levels[level]);
    json_put_text(doctor->findings, "finding", finding);
    json_put_text(doctor->findings, "fix", fix);
    json_close(doctor->findings, '}');
    doctor->healthy &= level != PROBLEM;
}

static gboolean has_cachestat(void)
{
    /* Only the presence of the call matters, and a bad descriptor shows that. */
    return pagecache_unrequested(-1, 0, 1) < 0 && errno == EBADF;
}

/* The flags make no sense, so a kernel that has the call refuses them or us. */
static gboolean has_fanotify(void)
{
    return fanotify_init(G_MAXUINT, 0) < 0 && errno != ENOSYS;
}

static gboolean is_older(const char *release, guint64 major, guint64 minor)
{
    char *rest = NULL;
    guint64 own_major = g_ascii_strtoull(release, &rest, 10);

    return own_major < major ||
           (own_major == major && g_ascii_strtoull(rest + 1, NULL, 10) < minor);
}

static void check_kernel(Doctor *doctor)
{
    g_autofree char *pressure = procfs_read_text("/proc", "pressure/memory");
    struct utsname system = {0};

    uname(&system);
    find(doctor, "kernel", OK, NULL, "Linux %s", system.release);
    if (!has_cachestat())
        find(doctor, "kernel", NOTE, "Use Linux 6.5 or later.",
             "no cachestat(2), so checking what is cached costs more");
    if (!pressure)
        find(doctor, "kernel", NOTE, "Boot with psi=1, on a kernel built with CONFIG_PSI.",
             "no pressure information, so backing off relies on vmstat and diskstats");
    if (access("/sys/kernel/btf/vmlinux", F_OK) < 0)
        find(doctor, "kernel", NOTE, "Use a kernel built with CONFIG_DEBUG_INFO_BTF.",
             "no BTF, which the bpf scanner needs for exact footprints");
    else if (reply_flag(doctor->status, "sees_execs") && !reply_flag(doctor->status, "sees_reads"))
        find(doctor, "kernel", NOTE,
             "Use the bpf scanner, on Linux 6.12 or on a kernel with CONFIG_FUNCTION_TRACER.",
             "no scanner can see which pages are read, so files that are opened are fetched whole");
    if (!has_fanotify())
        find(doctor, "kernel", NOTE, "Use a kernel built with CONFIG_FANOTIFY.",
             "no fanotify, so the boot is not learned, and only bpf can hear of launches");
    if (is_older(system.release, 5, 12))
        find(doctor, "kernel", NOTE, "Use Linux 5.12 or later.",
             "no lookups that stay off the disk, so checking what is cached can read from it");
}

static void check_profiles(Doctor *doctor)
{
    if (reply_text(doctor->check, "profile_problem"))
        find(doctor, "profiles", NOTE, "Mend or remove it; `preloadctl profile show` checks one.",
             "one is left out: %s", reply_text(doctor->check, "profile_problem"));
    else if (reply_number(doctor->check, "profiles") > 0)
        find(doctor, "profiles", OK, NULL, "there are profiles of %s",
             COUNT(doctor->check, "profiles", "app"));
}

static void check_plugins(Doctor *doctor)
{
    gboolean root = reply_number(doctor->status, "uid") == 0;
    guint working = 0;

    REPLY_FOREACH (doctor->status, "plugins", plugin) {
        const char *label = reply_text(plugin, "label");
        const char *cause = reply_text(plugin, "cause");
        working += !cause && g_strcmp0(reply_text(plugin, "role"), "scanner") == 0;
        if (cause && g_strcmp0(reply_text(plugin, "state"), "disabled") == 0)
            find(doctor, "plugins", PROBLEM, "Mend the cause, then run `preloadctl reload`.",
                 "%s is disabled: %s", label, cause);
        else if (cause)
            find(doctor, "plugins", NOTE,
                 root ? "Give it what it lacks, or take it out of the configuration."
                      : "Run preload as root.",
                 "%s is unavailable: %s", label, cause);
    }
    if (working == 0)
        find(doctor, "plugins", PROBLEM,
             "Set system.doscan to true, and list procscan under scanners.",
             "no scanner is working, so nothing is learned");
    else if (root && !reply_flag(doctor->status, "sees_execs"))
        find(doctor, "plugins", NOTE, "Have fanotify or bpf working under scanners.",
             "no scanner hears of execs, so short-lived programs and files that are only read are "
             "missed");
}

static void check_daemon(Doctor *doctor, const GError *error)
{
    JsonNode *status = doctor->status;
    const char *holding = reply_text(status, "holding");

    if (!status) {
        find(doctor, "daemon", PROBLEM,
             "Start it with `systemctl enable --now preload`, or name its socket with --socket.",
             "%s", error->message);
        return;
    }
    find(doctor, "daemon", OK, NULL, "running as pid %.0f, knowing %s", reply_number(status, "pid"),
         COUNT(status, "apps", "app"));
    if (reply_number(status, "uid") == 0)
        find(doctor, "privileges", OK, NULL, "runs as root");
    else
        find(doctor, "privileges", NOTE, "Run the system service, as root.",
             "not root, so it sees only its own user's long-lived programs");
    if (reply_flag(status, "paused"))
        find(doctor, "daemon", NOTE, "Run `preloadctl resume`.", "fetching is paused");
    else if (holding)
        find(doctor, "daemon", NOTE,
             "It resumes when that ends. See system.onbattery, mempressure, iopressure, diskidle "
             "and dopredict.",
             "speculation is held back: %s", holding);
    if (reply_flag(status, "dry_run"))
        find(doctor, "daemon", NOTE, "Restart it without --dry-run.", "this is a dry run");
    if (reply_text(status, "state_problem"))
        find(doctor, "state", PROBLEM,
             "Make room or mend the permissions there, or name another file with --statefile.",
             "%s", reply_text(status, "state_problem"));
    check_plugins(doctor);
}

static void check_disk(Doctor *doctor, const Mount *mount, Disk *disk)
{
    const char *name = disk_name(disk);
    DiskSpeed speed = disk_speed(disk);
    gboolean is_virtual = g_str_has_prefix(name, "vd") || g_str_has_prefix(name, "xvd") ||
                          g_str_has_prefix(name, "loop");

    if (is_virtual)
        find(doctor, "disks", NOTE, "Time a launch with `preloadctl measure`.",
             "%s is on a virtual disk (%s), so the gain depends on what is behind it", mount->point,
             name);
    else if (speed_has_slow_seeks(&speed))
        find(doctor, "disks", OK, NULL, "%s is on a rotating disk (%s): expect much faster starts",
             mount->point, name);
    else if (g_str_has_prefix(name, "mmcblk"))
        find(doctor, "disks", OK, NULL,
             "%s is on an SD card or eMMC (%s): expect much faster starts", mount->point, name);
    else
        find(doctor, "disks", NOTE,
             "Time a launch with `preloadctl measure`; a capped cloud volume gains more.",
             "%s is on an SSD (%s): if it is fast, expect little gain", mount->point, name);
}

static gboolean is_skipped(const Doctor *doctor, const Mount *mount)
{
    return mount->bypasses_page_cache || (mount->class == MOUNT_REMOTE && !mount->is_local_fuse &&
                                          !reply_flag(doctor->check, "remotefs"));
}

/* One finding for each type of filesystem and reason, since a ZFS pool may have hundreds. */
static void report_skipped(Doctor *doctor, const GPtrArray *skipped)
{
    g_autofree gboolean *reported = g_new0(gboolean, skipped->len);

    for (guint i = 0; i < skipped->len; i++) {
        const Mount *mount = skipped->pdata[i];
        guint others = 0;
        if (reported[i])
            continue;
        for (guint j = i + 1; j < skipped->len; j++) {
            const Mount *other = skipped->pdata[j];
            if (g_str_equal(other->type, mount->type) &&
                other->bypasses_page_cache == mount->bypasses_page_cache) {
                reported[j] = TRUE;
                others++;
            }
        }
        g_autofree char *subject = others > 0
                                       ? g_strdup_printf("%s and %u more are", mount->point, others)
                                       : g_strdup_printf("%s is", mount->point);
        if (mount->bypasses_page_cache)
            find(doctor, "disks", NOTE, "Keep programs that should start faster elsewhere.",
                 "%s on %s, which is skipped: its reads bypass the page cache", subject,
                 mount->type);
        else
            find(doctor, "disks", NOTE, "Set system.remotefs to true to fetch from it.",
                 "%s on %s, which is skipped by default", subject, mount->type);
    }
}

/* A desktop has several of these, which hold no programs. */
static gboolean is_desktop_helper(const Mount *mount)
{
    return g_str_equal(mount->type, "autofs") || g_str_has_prefix(mount->point, "/run/user/");
}

static void check_mount(Doctor *doctor, VolumeFinder *finder, const GPtrArray *mounts,
                        const Mount *mount)
{
    if (mount->class == MOUNT_MEMORY) {
        find(doctor, "disks", OK, NULL, "%s is in memory already", mount->point);
        return;
    }
    g_autoptr(Volume) volume = volume_find(finder, mounts, mount);
    for (guint i = 0; i < volume->disks->len; i++)
        check_disk(doctor, mount, volume->disks->pdata[i]);
    if (volume->disks->len == 0)
        find(doctor, "disks", NOTE, "Time a launch with `preloadctl measure`.",
             "no disk can be found under %s (%s), so fetching from it is neither paced nor sorted",
             mount->point, mount->type);
}

static void check_disks(Doctor *doctor)
{
    const char *const places[] = {"/usr", "/opt", g_get_home_dir()};
    const char *proc_root = reply_text(doctor->check, "procroot");
    const char *sys_root = reply_text(doctor->check, "sysroot");
    g_autoptr(GPtrArray) mounts = mounts_read(proc_root ? proc_root : "/proc", "self");
    g_autoptr(VolumeFinder) finder = volume_finder_new(sys_root ? sys_root : "/sys");
    g_autoptr(GHashTable) seen = g_hash_table_new(g_int64_hash, g_int64_equal);
    g_autoptr(GPtrArray) skipped = g_ptr_array_new();

    for (guint i = 0; i < G_N_ELEMENTS(places); i++) {
        const Mount *mount = mounts_find(mounts, places[i]);
        if (mount && !is_skipped(doctor, mount) && g_hash_table_add(seen, (gpointer)&mount->device))
            check_mount(doctor, finder, mounts, mount);
    }
    for (guint i = 0; i < mounts->len; i++) {
        if (is_skipped(doctor, mounts->pdata[i]) && !is_desktop_helper(mounts->pdata[i]))
            g_ptr_array_add(skipped, mounts->pdata[i]);
    }
    report_skipped(doctor, skipped);
}

static void report_small_budget(Doctor *doctor)
{
    const char *limit = reply_text(doctor->status, "budget.limited_by");
    gboolean is_passing = g_strcmp0(limit, "backoff") == 0;
    const char *fix =
        "Raise model.memcached or model.memfree; `preloadctl status --verbose` shows the sum.";

    if (is_passing)
        fix = "Wait: it was cut when memory ran short, and recovers by itself.";
    else if (g_strcmp0(limit, "cgroup") == 0)
        fix = "Raise the service's MemoryMax: what it fetches is charged to it.";
    else if (g_strcmp0(limit, "budget") == 0)
        fix = "Raise model.budget.";
    else if (g_strcmp0(limit, "available") == 0)
        fix = FIX_FOR_LITTLE_MEMORY;
    find(doctor, "memory", is_passing ? NOTE : PROBLEM, fix, "the budget is only %s",
         SIZE(doctor->status, "budget.bytes"));
}

static void check_memory(Doctor *doctor)
{
    Memory memory = memory_read_machine("/proc");
    g_autofree char *available = text_size(memory.available_bytes);
    g_autofree char *total = text_size(memory.total_bytes);
    gboolean tight = memory.available_bytes < memory.total_bytes / 10;

    find(doctor, "memory", tight ? NOTE : OK, tight ? FIX_FOR_LITTLE_MEMORY : NULL,
         "%s of %s is available", available, total);
    if (doctor->status && reply_number(doctor->status, "budget.bytes") < SMALL_BUDGET_BYTES)
        report_small_budget(doctor);
}

static void judge_config(Doctor *doctor, const char *path, const char *problem)
{
    if (problem)
        find(doctor, "configuration", PROBLEM,
             "Mend it, check it with `preload --check-config`, and reload.", "%.*s",
             (int)strcspn(problem, "\n"), problem);
    else if (path && g_str_has_suffix(path, ".conf"))
        find(doctor, "configuration", NOTE,
             "Save what `preload --check-config` prints as preload.yaml.",
             "%s has preload 0.6.4's format and defaults", path);
    else
        find(doctor, "configuration", OK, NULL, "%s is valid", path ? path : "the default");
}

/* The file that a daemon started by this user would read, or else the system's. */
static void check_idle_config(Doctor *doctor)
{
    g_autofree char *own = g_build_filename(g_get_user_config_dir(), "preload", NULL);
    g_autofree char *path = geteuid() == 0 ? NULL : config_find(own);
    g_autoptr(Loader) loader = loader_new(NULL);
    g_autoptr(GError) error = NULL;

    path = path ? path : config_find(SYSCONF_DIR);
    g_autoptr(Config) config = config_load(path, 0, loader, &error);
    judge_config(doctor, path, config ? NULL : error->message);
}

static void check_config(Doctor *doctor)
{
    const char *path = reply_text(doctor->check ? doctor->check : doctor->status, "config_file");
    const char *problem = reply_text(doctor->check, "config_problem");

    if (!doctor->status)
        check_idle_config(doctor);
    else if (!problem && reply_flag(doctor->status, "reload_failed"))
        find(doctor, "configuration", PROBLEM,
             "Run `preloadctl reload` as the daemon's user, and mend what it reports.",
             "the last reload failed, so an older configuration is in use");
    else if (doctor->check)
        judge_config(doctor, path, problem);
    else
        find(doctor, "configuration", OK, NULL, "%s is in use", path ? path : "the default");
}

static void show_findings(JsonNode *report)
{
    REPLY_FOREACH (report, "findings", entry) {
        const char *level = reply_text(entry, "level");
        const char *tint = level[0] == 'o'   ? "\033[32m"
                           : level[0] == 'n' ? "\033[33m"
                                             : "\033[1;31m";
        printf("%s%-7s%s  %-13s  %s\n", colour(tint), level, PLAIN, reply_text(entry, "check"),
               reply_text(entry, "finding"));
        if (reply_text(entry, "fix"))
            printf("%24sFix: %s\n", "", reply_text(entry, "fix"));
    }
}

int doctor_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(JsonNode) status = client_ask(invocation, (const char *[]){"status", NULL}, &error);
    g_autoptr(GString) out = g_string_new("{");
    g_autoptr(JsonNode) check =
        status ? client_ask(invocation, (const char *[]){"check", NULL}, NULL) : NULL;
    Doctor doctor = {status, check, out, TRUE};

    json_open(out, "findings", '[');
    check_daemon(&doctor, error);
    check_kernel(&doctor);
    check_disks(&doctor);
    check_memory(&doctor);
    check_config(&doctor);
    check_profiles(&doctor);
    json_close(out, ']');
    json_put_bool(out, "healthy", doctor.healthy);
    json_close(out, '}');

    g_autoptr(JsonNode) report = json_from_string(out->str, NULL);
    (invocation->json ? print_json : show_findings)(report);
    return doctor.healthy ? EXIT_SUCCESS : EXIT_FAILURE;
}
