#include "claim.h"

#include <sys/stat.h>

#define MAX_ENVIRONMENT_BYTES (128 << 10)
#define MAX_STATUS_BYTES (64 << 10)

typedef struct {
    const Claimant *claimant;
    gboolean is_denied;
    FileFacts last;
} AccessCheck;

/* `bit` is S_IROTH or S_IXOTH. Access control lists are not consulted. */
static gboolean is_permitted(const Claimant *claimant, const FileFacts *facts, mode_t bit)
{
    uid_t uid = claimant->invocation->uid;

    if (uid == 0 || uid == facts->owner || (facts->mode & bit))
        return TRUE;

    g_autofree char *status =
        procfs_read(view_directory(claimant->view), "status", MAX_STATUS_BYTES, NULL);
    return (facts->mode & bit << 3) && status && procfs_parse_membership(status, facts->group);
}

static void check_step(void *data, const char *host_path, const FileFacts *facts, gboolean is_last)
{
    AccessCheck *check = data;

    check->last = *facts;
    if (!is_permitted(check->claimant, facts, is_last ? S_IROTH : S_IXOTH))
        check->is_denied = TRUE;
}

static char *find_in(const Claimant *claimant, const char *directory, const char *name,
                     FileFacts *facts)
{
    if (!directory || directory[0] != '/')
        return NULL;

    AccessCheck check = {.claimant = claimant};
    g_autofree char *absolute = g_strconcat(directory, "/", name, NULL);
    g_autofree char *path = view_resolve(claimant->view, absolute, TRUE, check_step, &check);
    if (check.is_denied || !(S_ISREG(check.last.mode) || S_ISDIR(check.last.mode)))
        return NULL;
    *facts = check.last;
    return g_steal_pointer(&path);
}

static char *find_readable(const Claimant *claimant, const char *name, FileFacts *facts)
{
    if (name[0] == '/')
        return find_in(claimant, "/", name, facts);

    char *path = find_in(claimant, claimant->invocation->directory, name, facts);
    if (path)
        return path;

    /* The process may have changed directory since, but its first environment stays. */
    g_autofree char *first_directory = claim_getenv(claimant, "PWD");
    return find_in(claimant, first_directory, name, facts);
}

char *claim_find(const Claimant *claimant, const char *name, FileFacts *facts)
{
    uid_t program_owner = claimant->invocation->program_owner;
    FileFacts found;
    g_autofree char *path = find_readable(claimant, name, &found);

    /* Anyone can call a program of their own "python3". */
    if (!path || (program_owner != 0 && program_owner != found.owner))
        return NULL;
    if (facts)
        *facts = found;
    if (S_ISDIR(found.mode) && !g_str_has_suffix(path, "/"))
        return g_strconcat(path, "/", NULL);
    return g_steal_pointer(&path);
}

static char *find_of_type(const Claimant *claimant, const char *name, mode_t type)
{
    FileFacts facts;
    g_autofree char *path = claim_find(claimant, name, &facts);

    if (!path || (facts.mode & S_IFMT) != type)
        return NULL;
    return g_steal_pointer(&path);
}

char *claim_find_file(const Claimant *claimant, const char *name)
{
    return find_of_type(claimant, name, S_IFREG);
}

char *claim_find_folder(const Claimant *claimant, const char *name)
{
    return find_of_type(claimant, name, S_IFDIR);
}

gboolean claim_folder_has(const Claimant *claimant, const char *folder, const char *name)
{
    FileFacts facts;
    g_autofree char *joined = g_build_filename(folder, name, NULL);
    g_autofree char *path = find_readable(claimant, joined, &facts);

    /* A name on a remote mount is not looked up, and so has no inode and proves nothing. */
    return path && facts.inode != 0;
}

char *claim_read_file(const Claimant *claimant, const char *name, gsize limit_bytes)
{
    FileFacts facts;
    g_autofree char *path = find_readable(claimant, name, &facts);

    return path ? view_read_file(claimant->view, path, limit_bytes, NULL) : NULL;
}

char *claim_getenv(const Claimant *claimant, const char *variable)
{
    g_auto(GStrv) environment = claim_read_words(claimant->view, "environ", MAX_ENVIRONMENT_BYTES);

    return g_strdup(g_environ_getenv(environment, variable));
}

GStrv claim_read_words(const View *view, const char *name, gsize limit_bytes)
{
    gsize length = 0;
    g_autofree char *bytes = view_read_memory_file(view, name, limit_bytes, &length);

    return procfs_parse_words(bytes ? bytes : "", length);
}
