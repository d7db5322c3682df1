/* Electron runs the archive, folder or script that it is given, unless it was packaged with one. */
#include "command.h"
#include "runtimes.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAX_SPACES_IN_PATH 8

static gboolean has_resource(const Claimant *claimant, const char *name)
{
    g_autofree char *folder = g_path_get_dirname(claimant->invocation->program);
    g_autofree char *resources = g_build_filename(folder, "resources", NULL);
    g_autoptr(View) host = view_new_for(claimant->view, getpid());

    /* The program's path is the host's, and means nothing in a sandbox. */
    return claim_folder_has(&(Claimant){host, claimant->invocation}, resources, name);
}

gboolean electron_runs_its_argument(const Claimant *claimant)
{
    /* What a packaged app is given is a document, even if it is an archive or a folder of code. */
    if (has_resource(claimant, "app.asar") || has_resource(claimant, "app"))
        return FALSE;
    return command_is_interpreter(claimant->invocation->program) ||
           has_resource(claimant, "default_app.asar");
}

static gboolean is_code(const char *name)
{
    return g_str_has_suffix(name, ".asar") || g_str_has_suffix(name, ".js") ||
           g_str_has_suffix(name, ".mjs") || g_str_has_suffix(name, ".cjs");
}

static char *find_bundle(const Claimant *claimant, const char *given)
{
    g_autofree char *name = g_strdup(given);
    char *archive_end = strstr(name, ".asar/");
    FileFacts facts;

    /* Only Electron can look inside an archive. */
    if (archive_end)
        archive_end[strlen(".asar")] = '\0';

    g_autofree char *path = claim_find(claimant, name, &facts);
    if (!path)
        return NULL;
    /* It also shows a page that it is given, and that is a document. */
    if (S_ISREG(facts.mode) && (is_code(name) || is_code(path)))
        return g_steal_pointer(&path);
    if (claim_folder_has(claimant, name, "package.json") ||
        claim_folder_has(claimant, name, "index.js"))
        return g_steal_pointer(&path);
    return NULL;
}

char *electron_name(const Claimant *claimant, const char *bundle, char *const *later_arguments)
{
    g_autoptr(GString) name = g_string_new(bundle);

    if (!electron_runs_its_argument(claimant))
        return NULL;
    for (guint i = 0;; i++) {
        char *path = find_bundle(claimant, name->str);
        if (path || !later_arguments[i] || i == MAX_SPACES_IN_PATH)
            return path;
        g_string_append_printf(name, " %s", later_arguments[i]);
    }
}
