#include "ctl/doctor.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "build-config.h"
#include "config/config.h"
#include "ctl/table.h"
#include "fetch/residency.h"
#include "machine/device.h"
#include "machine/memory.h"
#include "machine/procfile.h"
#include "mounts.h"
#include "util/json.h"
#include "util/text.h"

/* Less than this holds hardly one large app. */
#define SMALL_BUDGET_BYTES (64 << 20)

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
    return residency_unqueued(-1, 0, 1) < 0 && errno == EBADF;
}

static void check_kernel(Doctor *doctor)
{
    g_autofree char *pressure = procfile_read("/proc", "pressure/memory");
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
}

static void check_plugins(Doctor *doctor)
{
    gboolean root = reply_number(doctor->status, "uid") == 0;
    guint working = 0;

    for (guint i = 0; i < reply_length(doctor->status, "plugins"); i++) {
        JsonNode *plugin = reply_element(doctor->status, "plugins", i);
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

static void check_disk(Doctor *doctor, const Mount *mount)
{
    const char *sys_root = reply_text(doctor->check, "sysroot");
    g_autoptr(Device) device =
        device_new(sys_root ? sys_root : "/sys", mount->device, mount->source);
    g_autofree char *disk = device->disk ? realpath(device->disk, NULL) : NULL;
    g_autofree char *name = g_path_get_basename(disk ? disk : "");

    if (mount->class == MOUNT_REMOTE)
        find(doctor, "disks", NOTE, "Set system.remotefs to true to fetch from it.",
             "%s is on %s, which is skipped by default", mount->point, mount->type);
    else if (mount->class == MOUNT_MEMORY)
        find(doctor, "disks", OK, NULL, "%s is in memory already", mount->point);
    else if (!disk || g_str_has_prefix(name, "vd") || g_str_has_prefix(name, "xvd"))
        find(doctor, "disks", NOTE, "Time a launch with `preloadctl measure`.",
             "%s is on a virtual disk, so the gain depends on what is behind it", mount->point);
    else if (device->rotating || g_str_has_prefix(name, "mmcblk"))
        find(doctor, "disks", OK, NULL, "%s is on %s (%s): expect much faster starts", mount->point,
             device->rotating ? "a rotating disk" : "an SD card or eMMC", name);
    else
        find(doctor, "disks", NOTE,
             "Time a launch with `preloadctl measure`; a capped cloud volume gains more.",
             "%s is on an SSD (%s): if it is fast, expect little gain", mount->point, name);
}

static void check_disks(Doctor *doctor)
{
    const char *const places[] = {"/usr", "/opt", g_get_home_dir()};
    g_autoptr(GPtrArray) mounts = mounts_read("/proc", "self");
    g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);

    for (guint i = 0; i < G_N_ELEMENTS(places); i++) {
        const Mount *mount = mounts_find(mounts, places[i]);
        if (mount && g_hash_table_add(seen, (gpointer)mount->source))
            check_disk(doctor, mount);
    }
}

static void check_memory(Doctor *doctor)
{
    Memory memory = memory_read_machine("/proc");
    g_autofree char *available = text_size(memory.available_bytes);
    g_autofree char *total = text_size(memory.total_bytes);
    gboolean tight = memory.available_bytes < memory.total_bytes / 10;
    gboolean in_cgroup = g_strcmp0(reply_text(doctor->status, "budget.limited_by"), "cgroup") == 0;

    find(doctor, "memory", tight ? NOTE : OK,
         tight ? "Close programs or add memory: fetching needs room." : NULL,
         "%s of %s is available", available, total);
    if (doctor->status && reply_number(doctor->status, "budget.bytes") < SMALL_BUDGET_BYTES)
        find(doctor, "memory", PROBLEM,
             in_cgroup
                 ? "Raise the service's MemoryMax: what it fetches is charged to it."
                 : "Raise model.memcached or model.memfree; `preloadctl status` shows the sum.",
             "the budget is only %s", SIZE(doctor->status, "budget.bytes"));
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
    for (guint i = 0; i < reply_length(report, "findings"); i++) {
        JsonNode *entry = reply_element(report, "findings", i);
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

int doctor_run(const Invocation *invocation)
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
    json_close(out, ']');
    json_put_bool(out, "healthy", doctor.healthy);
    json_close(out, '}');

    g_autoptr(JsonNode) report = json_from_string(out->str, NULL);
    (invocation->json ? print_json : show_findings)(report);
    return doctor.healthy ? EXIT_SUCCESS : EXIT_FAILURE;
}
