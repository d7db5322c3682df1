#include "machine/installers.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "procfs.h"

/* One that runs for longer is most likely waiting for an answer. */
#define LONGEST_RUN_S 1800.0
/* A process that was just forked has yet to get its name. After so many looks it is left alone. */
#define LOOKS 2

typedef struct {
    guint looks; /* at which it was no installer */
    double first_seen_s;
} Process;

struct Installers {
    GHashTable *processes; /* pid -> Process */
};

static GHashTable *new_table(void)
{
    return g_hash_table_new_full(NULL, NULL, NULL, g_free);
}

Installers *installers_new(void)
{
    Installers *installers = g_new(Installers, 1);

    installers->processes = new_table();
    return installers;
}

void installers_free(Installers *installers)
{
    g_hash_table_unref(installers->processes);
    g_free(installers);
}

/* Any user can give a process such a name, so only root's and our own count. */
static char *read_installer_name(const Config *config, const char *pid)
{
    g_autofree char *directory = g_build_filename(config->proc_root, pid, NULL);
    g_autofree char *name = procfs_read_text(directory, "comm");
    ProcStat process;
    struct stat status;

    for (char **pattern = config->installers; name && *pattern; pattern++) {
        if (g_pattern_match_simple(*pattern, name) && stat(directory, &status) == 0 &&
            (status.st_uid == 0 || status.st_uid == geteuid()) &&
            procfs_read_stat(directory, &process) && !process.ended)
            return g_steal_pointer(&name);
    }
    return NULL;
}

char *installers_find(Installers *installers, const Config *config, double now_s)
{
    g_autoptr(GDir) listing = *config->installers ? g_dir_open(config->proc_root, 0, NULL) : NULL;
    g_autoptr(GHashTable) before = installers->processes;
    char *found = NULL;

    installers->processes = new_table();
    for (const char *name; listing && (name = g_dir_read_name(listing));) {
        gpointer pid = GUINT_TO_POINTER(strtoul(name, NULL, 10));
        Process *process = NULL;
        if (!pid)
            continue;
        if (!g_hash_table_steal_extended(before, pid, NULL, (gpointer *)&process))
            process = g_memdup2(&(Process){0, now_s}, sizeof *process);
        g_hash_table_insert(installers->processes, pid, process);
        if (found || process->looks >= LOOKS || now_s - process->first_seen_s > LONGEST_RUN_S)
            continue;
        found = read_installer_name(config, name);
        process->looks += !found;
    }
    return found;
}
