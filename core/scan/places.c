#include "scan/places.h"

#include <string.h>
#include <time.h>
#include <unistd.h>

#include "catalog/paths.h"
#include "procfs.h"

/* The path of the innermost unit in any hierarchy: "" for none, and NULL if the process has gone.
 */
static char *read_unit_path(const char *proc_root, pid_t pid)
{
    g_autofree char *directory = g_strdup_printf("%s/%d", proc_root, pid);
    g_autofree char *text = procfs_read_text(directory, "cgroup");
    g_auto(GStrv) lines = g_strsplit(text ? text : "", "\n", -1);
    const char *longest = "";

    for (guint i = 0; lines[i]; i++) {
        char *path = strchr(lines[i], '/');
        /* A unit may have cgroups of its own below it. */
        while (path && *path && !g_str_has_suffix(path, ".scope") &&
               !g_str_has_suffix(path, ".service"))
            *strrchr(path, '/') = '\0';
        if (path && strlen(path) > strlen(longest))
            longest = path;
    }
    return text || access(directory, F_OK) == 0 ? g_strdup(longest) : NULL;
}

static UnitKind find_kind(const char *path)
{
    const char *name = path_name(path);
    gboolean is_users = strstr(path, "/user@") != NULL;

    if (g_str_has_prefix(name, "session-"))
        return UNIT_SESSION;
    if (g_str_has_suffix(name, "@autostart.service"))
        return UNIT_USER_SERVICE;
    /* The second are those of systemd-run. Terminals and Snaps name their scopes freely. */
    if (g_str_has_prefix(name, "app-") || g_str_has_prefix(name, "run-") ||
        (g_str_has_suffix(name, ".scope") && !g_str_equal(name, "init.scope") &&
         (is_users || g_str_has_prefix(name, "snap."))))
        return UNIT_APP;
    return is_users ? UNIT_USER_SERVICE : UNIT_OTHER;
}

static double read_age_s(const char *proc_root, pid_t pid)
{
    g_autofree char *directory = g_strdup_printf("%s/%d", proc_root, pid);
    struct timespec now = {0};
    ProcStat status;

    clock_gettime(CLOCK_BOOTTIME, &now);
    if (!procfs_read_stat(directory, &status))
        return 0;
    return MAX((double)now.tv_sec - (double)status.start_ticks / (double)sysconf(_SC_CLK_TCK), 0);
}

gboolean place_read(const char *proc_root, pid_t pid, Place *place)
{
    g_autofree char *path = pid > 0 ? read_unit_path(proc_root, pid) : NULL;
    pid_t group = path ? getpgid(pid) : -1;
    pid_t session = group >= 0 ? getsid(pid) : -1;

    if (session < 0)
        return FALSE;
    *place = (Place){g_str_hash(path) | 1, find_kind(path), group == session ? 0 : group};
    if (place->kind != UNIT_SESSION)
        return TRUE;
    g_autofree char *leaders_path = read_unit_path(proc_root, session);
    place->session_age_s = read_age_s(proc_root, g_strcmp0(leaders_path, path) ? pid : session);
    return TRUE;
}

char *place_read_app_unit(const char *proc_root, pid_t pid)
{
    g_autofree char *path = read_unit_path(proc_root, pid);

    if (!path || find_kind(path) != UNIT_APP)
        return NULL;
    g_autoptr(GString) name = g_string_new(path_name(path));
    g_string_replace(name, "\\x", "%", 0);
    return g_uri_unescape_string(name->str, NULL);
}
