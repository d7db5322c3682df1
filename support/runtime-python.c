/* The same module or script loads other files in each Python environment, so it is another app. */
#include "appname.h"
#include "runtimes.h"

#include <string.h>

/* The program as it was started, before links were followed. Python finds its environment so. */
static char *find_started_name(const Claimant *claimant)
{
    const Invocation *invocation = claimant->invocation;
    const char *name = invocation->arguments[0];

    if (strchr(name, '/'))
        return g_strdup(name);
    if (invocation->executed)
        return g_strdup(invocation->executed);

    g_autofree char *search_path = claim_getenv(claimant, "PATH");
    g_auto(GStrv) folders = g_strsplit(search_path ? search_path : "", ":", -1);
    for (guint i = 0; folders[i]; i++) {
        if (claim_folder_has(claimant, folders[i], name))
            return g_build_filename(folders[i], name, NULL);
    }
    return NULL;
}

/* The host path of the virtual or conda environment that the process runs in, or NULL. */
static char *find_environment(const Claimant *claimant)
{
    g_autofree char *started = find_started_name(claimant);
    if (!started)
        return NULL;

    g_autofree char *folder = g_path_get_dirname(started);
    g_autofree char *prefix = g_build_filename(folder, "..", NULL);
    if (!claim_folder_has(claimant, prefix, "pyvenv.cfg") &&
        !claim_folder_has(claimant, prefix, "conda-meta"))
        return NULL;

    /* The first argument can be anything, so it has to lead to the program that is running. */
    g_autofree char *program = claim_find_file(claimant, started);
    if (g_strcmp0(program, claimant->invocation->program) != 0)
        return NULL;

    g_autofree char *environment = claim_find_folder(claimant, prefix);
    return environment ? g_canonicalize_filename(environment, "/") : NULL;
}

char *python_name_module(const Claimant *claimant, const char *module)
{
    const char *program = claimant->invocation->program;
    g_autofree char *environment = find_environment(claimant);

    if (!environment || hostfs_below(program, environment))
        return appname_join(program, module, NULL);

    /* An environment has several links to its interpreter, and this one is always among them. */
    g_autofree char *link = g_build_filename(environment, "bin", "python", NULL);
    return appname_join(link, module, NULL);
}

/* A script's own environment is the one that holds it, or the ".venv" or "venv" of its project. */
static gboolean is_own_environment(const char *environment, const char *script)
{
    g_autofree char *project = g_path_get_dirname(environment);
    gboolean has_usual_name =
        g_str_has_suffix(environment, "/.venv") || g_str_has_suffix(environment, "/venv");

    return hostfs_below(script, environment) || (has_usual_name && hostfs_below(script, project));
}

char *python_name_script(const Claimant *claimant, const char *script_host_path)
{
    g_autofree char *environment = find_environment(claimant);

    if (!environment || is_own_environment(environment, script_host_path))
        return g_strdup(script_host_path);
    return appname_join(script_host_path, NULL, environment);
}
