#include "config/settings.h"

#include <unistd.h>

#include "config/value.h"
#include "util/error.h"
#include "util/text.h"

#define AT(member) offsetof(Config, member)
#define DAY_S 86400
#define MIB 1048576.0

/* Naming what to leave out, not what to take, covers /nix, /opt, /snap, homes and whatever comes
 * next. udisks mounts removable drives under /run/media. */
#define NOT_ON_DISK "/run/media/;!/run/;!/dev/;!/proc/;!/sys/;!/tmp/;!/var/tmp/"

// clang-format off
const Setting settings[] = {
    {{"model.cycle", PRELOAD_OPTION_REAL, "20", 0.1, DAY_S, NULL,
      "Seconds between rounds of scanning and predicting."}, AT(cycle_s),
     .unit = UNIT_SECONDS},
    {{"model.halflife", PRELOAD_OPTION_REAL, "168", 0.0001, 1e6, NULL,
      "Hours after which what was learned counts half as much."}, AT(halflife_h),
     .unit = UNIT_HOURS},
    {{"model.minsize", PRELOAD_OPTION_SIZE, "2000000", 0, 0, NULL,
      "Programs that use fewer bytes of files than this are not tracked."}, AT(minsize_bytes)},
    {{"model.maxsize", PRELOAD_OPTION_TEXT, "100%", 0, 0, NULL,
      "Of what one launch reads, only the first this many bytes are learned; auto sets no limit."},
     AT(maxsize_bytes), SETTING_LIMIT},
    {{"model.memtotal", PRELOAD_OPTION_INT, "-10", -100, 100, NULL,
      "Percent of total memory added to the budget."}, AT(memtotal_percent), SETTING_PERCENT,
     UNIT_PERCENT},
    {{"model.memfree", PRELOAD_OPTION_INT, "100", -100, 100, NULL,
      "Percent of free memory added to the budget."}, AT(memfree_percent), SETTING_PERCENT,
     UNIT_PERCENT},
    {{"model.memcached", PRELOAD_OPTION_INT, "30", -100, 100, NULL,
      "Percent of the page cache added to the budget."}, AT(memcached_percent), SETTING_PERCENT,
     UNIT_PERCENT},
    /* In the order of BudgetFormula. */
    {{"model.formula", PRELOAD_OPTION_CHOICE, "auto", 0, 0, "auto|room|thesis",
      "With room, cache that nothing reuses counts as free; auto is room unless a percentage is set."},
     AT(formula)},
    {{"model.budget", PRELOAD_OPTION_TEXT, "auto", 0, 0, NULL,
      "The most memory to fill ahead of launches; auto leaves that to the formula."},
     AT(budget_bytes), SETTING_LIMIT},
    {{"model.hold", PRELOAD_OPTION_TEXT, "auto", 0, 0, NULL,
      "How much of the plan to keep in memory through large reads; auto keeps all of it."},
     AT(hold_bytes), SETTING_LIMIT},
    {{"model.window", PRELOAD_OPTION_REAL, "20", 0.1, 3600, NULL,
      "Seconds for which a launch is watched, to learn what it needs."}, AT(window_s),
     .unit = UNIT_SECONDS},
    {{"model.loadtime", PRELOAD_OPTION_REAL, "150", 0, 3600, NULL,
      "Seconds for which a launch that is still running is watched for what else it loads."},
     AT(loadtime_s),
     .unit = UNIT_SECONDS},
    {{"model.confidence", PRELOAD_OPTION_REAL, "0.5", 0, 1, NULL,
      "Fetch what more than this share of an app's launches used."}, AT(confidence),
     .unit = UNIT_SHARE},
    {{"model.documents", PRELOAD_OPTION_BOOL, "true", 0, 0, NULL,
      "Learn files that may be a person's; with false, no document's name is ever kept."},
     AT(learns_documents)},
    {{"model.maxapps", PRELOAD_OPTION_INT, "1000", 1, 100000, NULL,
      "The most apps to remember."}, AT(max_apps)},

    {{"system.doscan", PRELOAD_OPTION_BOOL, "true", 0, 0, NULL,
      "Watch programs and learn from them."}, AT(doscan)},
    {{"system.dopredict", PRELOAD_OPTION_BOOL, "true", 0, 0, NULL,
      "Predict and fetch."}, AT(dopredict)},
    {{"system.autosave", PRELOAD_OPTION_INT, "3600", 0, 365 * DAY_S, NULL,
      "Seconds between saves of the state; 0 saves only on request and at exit."}, AT(autosave_s),
     .unit = UNIT_SECONDS},
    {{"system.exeprefix", PRELOAD_OPTION_TEXT, NOT_ON_DISK, 0, 0, NULL,
      "Which programs to learn: the first matching prefix wins, ! rejects, and no match accepts."},
     AT(written.exeprefix), SETTING_PREFIXES},
    {{"system.mapprefix", PRELOAD_OPTION_TEXT, NOT_ON_DISK ";!/var/log/", 0, 0, NULL,
      "Which files to learn and fetch, by the same rules."}, AT(written.mapprefix), SETTING_PREFIXES},
    {{"system.onbattery", PRELOAD_OPTION_BOOL, "false", 0, 0, NULL,
      "Fetch ahead on battery power too."}, AT(on_battery)},
    {{"system.remotefs", PRELOAD_OPTION_BOOL, "false", 0, 0, NULL,
      "Learn and fetch on network filesystems, and on FUSE that is no local disk, too."},
     AT(remote_fs)},
    {{"system.holdmounts", PRELOAD_OPTION_TEXT, "auto", 0, 0, NULL,
      "Mount points at which pages are held, which keeps them busy; auto stands for the system's."},
     AT(written.hold_mounts), SETTING_FOLDERS},
    {{"system.installers", PRELOAD_OPTION_TEXT,
      "apk;apt;apt-get;dnf;dnf5;dpkg;nix-env;nixos-rebuild;pacman;rpm;xbps-install;yum;zypper",
      0, 0, NULL, "Names of processes during whose run nothing is fetched ahead, with * and ?."},
     AT(installers), SETTING_PATTERNS},
    {{"system.profiles", PRELOAD_OPTION_TEXT, "auto", 0, 0, NULL,
      "Folders of profiles, of which the last wins; auto stands for those under share and etc."},
     AT(profile_folders), SETTING_FOLDERS},
    {{"system.diskidle", PRELOAD_OPTION_INT, "600", 0, DAY_S, NULL,
      "Seconds after which an idle rotating disk is left asleep; 0 for never."}, AT(disk_idle_s),
     .unit = UNIT_SECONDS},
    {{"system.mempressure", PRELOAD_OPTION_REAL, "5", 0, 100, NULL,
      "Percent of time stalled on memory that stops fetching ahead; 100 for never."},
     AT(mem_pressure_percent),
     .unit = UNIT_PERCENT},
    {{"system.iopressure", PRELOAD_OPTION_REAL, "30", 0, 100, NULL,
      "Percent of time stalled on busy disks that stops fetching ahead; 100 for never."},
     AT(io_pressure_percent),
     .unit = UNIT_PERCENT},
    {{"system.cpuload", PRELOAD_OPTION_REAL, "80", 0, 100, NULL,
      "Percent of all CPU time in use above which work that can wait does; 100 for never."},
     AT(cpu_load_percent), .unit = UNIT_PERCENT},
    {{"system.recordsize", PRELOAD_OPTION_SIZE, "256MiB", 0, 0, NULL,
      "The most that --record writes."}, AT(record_bytes)},
    {{"system.procroot", PRELOAD_OPTION_TEXT, "/proc", 0, 0, NULL,
      "Where procfs is mounted."}, AT(proc_root), SETTING_FOLDER},
    {{"system.sysroot", PRELOAD_OPTION_TEXT, "/sys", 0, 0, NULL,
      "Where sysfs is mounted."}, AT(sys_root), SETTING_FOLDER},

    {{"fetch.gap", PRELOAD_OPTION_SIZE, "0", 0, 1024 * MIB, NULL,
      "Holes up to this size between ranges are read too; 0 chooses by device."},
     AT(fetch.gap_bytes)},
    {{"fetch.depth", PRELOAD_OPTION_INT, "0", 0, 256, NULL,
      "Lookups and reads in flight on one device; 0 chooses by device."}, AT(fetch.depth)},
    {{"fetch.phases", PRELOAD_OPTION_INT, "0", 0, 64, NULL,
      "Groups, by first use, in which a launch is fetched; 0 chooses by device."},
     AT(fetch.phases)},
    /* In the order of FetchOrder. */
    {{"fetch.order", PRELOAD_OPTION_CHOICE, "auto", 0, 0, "auto|none|path|inode|block",
      "How reads are sorted; auto chooses by device."}, AT(fetch.order)},
    {{"fetch.metadata", PRELOAD_OPTION_BOOL, "true", 0, 0, NULL,
      "At exec, request an app's inodes and directories from the block device in one sweep."},
     AT(fetch.metadata)},

    {{"apps.always", PRELOAD_OPTION_TEXT, "", 0, 0, NULL,
      "Apps to keep warm once they are learned: paths or bare names, with * and ?."},
     AT(written.always), SETTING_PATTERNS},
    {{"apps.never", PRELOAD_OPTION_TEXT, "", 0, 0, NULL,
      "Apps never to learn or fetch, named in the same way."}, AT(written.never), SETTING_PATTERNS},
    {{NULL}},
};

const Role roles[ROLE_COUNT] = {
    [ROLE_SCANNERS] = {"scanners", PRELOAD_SCANNER, "procscan fanotify bpf",
                       "The plugins that watch programs."},
    [ROLE_PREDICTORS] = {"predictors", PRELOAD_PREDICTOR, "markov|naive onlaunch",
                         "The predictors that drive fetching."},
    [ROLE_SHADOW] = {"shadow", PRELOAD_PREDICTOR, "naive",
                     "Predictors that are only trained and scored."},
    [ROLE_FETCHER] = {"fetcher", PRELOAD_FETCHER, "readahead|madvise",
                      "The plugin that reads files into the page cache."},
    [ROLE_HOLDER] = {"holder", PRELOAD_HOLDER, "mapping",
                     "The plugin that keeps the plan in memory."},
};
// clang-format on

G_STATIC_ASSERT(sizeof(FetchOrder) == sizeof(int) && sizeof(BudgetFormula) == sizeof(int));

const Setting *setting_find(const char *name)
{
    for (const Setting *setting = settings; setting->option.name; setting++) {
        if (g_str_equal(setting->option.name, name))
            return setting;
    }
    return NULL;
}

char *setting_section(const Setting *setting)
{
    return g_strndup(setting->option.name, strcspn(setting->option.name, "."));
}

const char *setting_key(const Setting *setting)
{
    return setting->option.name + strcspn(setting->option.name, ".") + 1;
}

gboolean setting_opens_section(const Setting *setting)
{
    const char *name = setting->option.name;

    return setting == settings ||
           strncmp(name, setting[-1].option.name, strcspn(name, ".") + 1) != 0;
}

gboolean setting_is_list(const Setting *setting)
{
    return setting->form == SETTING_FOLDERS || setting->form == SETTING_PREFIXES ||
           setting->form == SETTING_PATTERNS;
}

GStrv *setting_list(const Setting *setting, const Config *config)
{
    return G_STRUCT_MEMBER_P(config, setting->offset);
}

gboolean setting_check_item(const Setting *setting, const char *item, GError **error)
{
    g_autofree char *checked = value_check(&setting->option, item, error);
    if (!checked)
        return FALSE;

    g_autofree char *shown = text_inert(item);
    const char *path = item + (*item == '!');
    if (setting->form == SETTING_PREFIXES && *path != '/' && !g_str_equal(item, "!"))
        return fail(error, "takes prefixes that begin with / or !/, not '%s'", shown);
    if (setting->form == SETTING_FOLDERS && *item != '/' && !g_str_equal(item, "auto"))
        return fail(error, "takes absolute paths or auto, not '%s'", shown);
    if (setting->form == SETTING_PATTERNS &&
        (!*item || (strchr(item, '/') && !strchr("/*", *item))))
        return fail(error, "takes absolute paths or bare names, not '%s'", shown);
    return TRUE;
}

static gboolean set_list(const Setting *setting, Config *config, const char *text, GError **error)
{
    g_auto(GStrv) items = g_strsplit(text, ";", -1);
    g_autoptr(GStrvBuilder) kept = g_strv_builder_new();

    for (char **item = items; *item; item++) {
        if (!*g_strchug(*item))
            continue;
        if (!setting_check_item(setting, *item, error))
            return FALSE;
        g_strv_builder_add(kept, *item);
    }
    g_strfreev(*setting_list(setting, config));
    *setting_list(setting, config) = g_strv_builder_end(kept);
    return TRUE;
}

char *setting_describe(const Setting *setting)
{
    if (setting->form == SETTING_LIMIT)
        return g_strdup("auto, off or a size such as 2GiB or 25%");

    g_autofree char *number = value_describe(&setting->option);
    if (setting->unit == UNIT_SECONDS || setting->unit == UNIT_HOURS)
        return g_strconcat(number, ", or a time such as 20s or 7d", NULL);
    return g_strconcat(number, setting->unit == UNIT_NONE ? "" : ", or a percentage", NULL);
}

/* Tools that rewrite YAML 1.1 turn `off` into `false`, and `on` into `true`. */
static gboolean set_limit(const Setting *setting, guint64 *bytes, const char *text, GError **error)
{
    g_autofree char *size =
        value_check(&(struct preload_option){.type = PRELOAD_OPTION_SIZE}, text, NULL);
    g_autofree char *truth =
        value_check(&(struct preload_option){.type = PRELOAD_OPTION_BOOL}, text, NULL);
    double share = 0;

    if (units_parse(text, UNIT_SHARE, &share) && share >= 0 && share <= 1) {
        *bytes = (guint64)(share * (double)sysconf(_SC_PHYS_PAGES)) * (guint64)getpagesize();
    } else if (size) {
        *bytes = g_ascii_strtoull(size, NULL, 10);
    } else if (g_ascii_strcasecmp(text, "auto") == 0 || g_strcmp0(truth, "true") == 0) {
        *bytes = SIZE_AUTO;
    } else if (truth) {
        *bytes = 0;
    } else {
        g_autofree char *wanted = setting_describe(setting);
        g_autofree char *shown = text_inert(text);
        return fail(error, "must be %s, not '%s'", wanted, shown);
    }
    return TRUE;
}

static char *limit_text(guint64 bytes)
{
    if (bytes == SIZE_AUTO)
        return g_strdup("auto");
    if (bytes == 0)
        return g_strdup("off");
    return value_format_number((double)bytes);
}

static int choice_index(const Setting *setting, const char *choice)
{
    g_auto(GStrv) choices = g_strsplit(setting->option.choices, "|", -1);
    int position = 0;

    while (!g_str_equal(choices[position], choice))
        position++;
    return position;
}

static char *check_with_unit(const Setting *setting, const char *text, GError **error)
{
    double number = 0;

    if (!units_parse(text, setting->unit, &number))
        return value_check(&setting->option, text, error);

    g_autofree char *bare = value_format_number(number);
    char *checked = value_check(&setting->option, bare, NULL);
    if (!checked) {
        g_autofree char *wanted = value_describe(&setting->option);
        fail(error, "must be %s, and '%s' comes to %s", wanted, text, bare);
    }
    return checked;
}

gboolean setting_set(const Setting *setting, Config *config, const char *text, GError **error)
{
    void *member = G_STRUCT_MEMBER_P(config, setting->offset);

    if (setting_is_list(setting))
        return set_list(setting, config, text, error);
    if (setting->form == SETTING_LIMIT)
        return set_limit(setting, member, text, error);
    g_autofree char *checked = check_with_unit(setting, text, error);
    if (!checked)
        return FALSE;
    if (setting->form == SETTING_FOLDER && *checked != '/')
        return fail(error, "must be an absolute path");

    switch (setting->option.type) {
    case PRELOAD_OPTION_BOOL:
        *(gboolean *)member = g_str_equal(checked, "true");
        break;
    case PRELOAD_OPTION_INT:
        *(int *)member = (int)g_ascii_strtoll(checked, NULL, 10);
        break;
    case PRELOAD_OPTION_REAL:
        *(double *)member = g_ascii_strtod(checked, NULL);
        break;
    case PRELOAD_OPTION_SIZE:
        *(guint64 *)member = g_ascii_strtoull(checked, NULL, 10);
        break;
    case PRELOAD_OPTION_CHOICE:
        *(int *)member = choice_index(setting, checked);
        break;
    default:
        g_free(*(char **)member);
        *(char **)member = g_steal_pointer(&checked);
    }
    return TRUE;
}

char *setting_text(const Setting *setting, const Config *config)
{
    const void *member = G_STRUCT_MEMBER_P(config, setting->offset);

    if (setting_is_list(setting))
        return g_strjoinv(";", *setting_list(setting, config));
    if (setting->form == SETTING_LIMIT)
        return limit_text(*(const guint64 *)member);
    switch (setting->option.type) {
    case PRELOAD_OPTION_BOOL:
        return g_strdup(*(const gboolean *)member ? "true" : "false");
    case PRELOAD_OPTION_INT:
        return value_format_number(*(const int *)member);
    case PRELOAD_OPTION_REAL:
        return value_format_number(*(const double *)member);
    case PRELOAD_OPTION_SIZE:
        return value_format_number((double)*(const guint64 *)member);
    case PRELOAD_OPTION_CHOICE: {
        g_auto(GStrv) choices = g_strsplit(setting->option.choices, "|", -1);
        return g_strdup(choices[*(const int *)member]);
    }
    default:
        return g_strdup(*(char *const *)member);
    }
}

gboolean role_is_single(RoleId role)
{
    return role == ROLE_FETCHER || role == ROLE_HOLDER;
}

GPtrArray *role_instances(RoleId role, const Config *config)
{
    GPtrArray *const lists[] = {config->scanners, config->predictors, config->shadow};
    GPtrArray *instances = g_ptr_array_new();

    if (!role_is_single(role))
        g_ptr_array_extend(instances, lists[role], NULL, NULL);
    else if (role == ROLE_FETCHER && config->fetcher)
        g_ptr_array_add(instances, config->fetcher);
    else if (role == ROLE_HOLDER && config->holder)
        g_ptr_array_add(instances, config->holder);
    return instances;
}

GStrv role_default_names(RoleId role)
{
    GStrv names = g_strsplit(roles[role].defaults, " ", -1);

    for (char **name = names; *name; name++)
        g_strdelimit(*name, "|", '\0');
    return names;
}
