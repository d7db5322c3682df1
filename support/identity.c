#include "identity.h"

#include "command.h"

#include <string.h>
#include <sys/stat.h>

#define MAX_ENVIRONMENT_BYTES (128 << 10)
#define MAX_STATUS_BYTES (64 << 10)

/* A process can write anything into its arguments, so a script has to pass for one it could run. */
typedef struct {
    View *view;
    uid_t uid;
    gboolean is_denied;
    FileFacts file;
} ScriptCheck;

/* `bit` is S_IROTH or S_IXOTH. Access control lists are not consulted. */
static gboolean is_permitted(const ScriptCheck *check, const FileFacts *facts, mode_t bit)
{
    if (check->uid == 0 || check->uid == facts->owner || (facts->mode & bit))
        return TRUE;

    g_autofree char *status =
        procfs_read(view_directory(check->view), "status", MAX_STATUS_BYTES, NULL);
    return (facts->mode & bit << 3) && status && procfs_parse_membership(status, facts->group);
}

static void check_step(void *data, const char *host_path, const FileFacts *facts, gboolean is_last)
{
    ScriptCheck *check = data;

    check->file = *facts;
    if (!is_permitted(check, facts, is_last ? S_IROTH : S_IXOTH))
        check->is_denied = TRUE;
}

static char *find_file(View *view, const Invocation *invocation, const char *directory,
                       const Command *command)
{
    gboolean is_absolute = command->subject[0] == '/';
    if (!is_absolute && (!directory || directory[0] != '/'))
        return NULL;

    ScriptCheck check = {.view = view, .uid = invocation->uid};
    g_autofree char *name = g_strconcat(is_absolute ? "" : directory, "/", command->subject, NULL);
    g_autofree char *path = view_resolve(view, name, TRUE, check_step, &check);
    if (check.is_denied || !S_ISREG(check.file.mode))
        return NULL;
    if (command->kind == COMMAND_SHEBANG && !(check.file.mode & (S_IXUSR | S_IXGRP | S_IXOTH)))
        return NULL;
    /* Anyone can call a program of their own "python3". */
    if (invocation->program_owner != 0 && invocation->program_owner != check.file.owner)
        return NULL;
    return g_steal_pointer(&path);
}

static GStrv read_words(const View *view, const char *name, gsize limit_bytes)
{
    gsize length = 0;
    g_autofree char *bytes = procfs_read(view_directory(view), name, limit_bytes, &length);

    return procfs_parse_words(bytes ? bytes : "", length);
}

static char *find_script(View *view, const Invocation *invocation, const Command *command)
{
    char *path = find_file(view, invocation, invocation->directory, command);
    if (path || command->subject[0] == '/')
        return path;

    /* The script may have changed directory since, but its first environment stays. */
    g_auto(GStrv) environment = read_words(view, "environ", MAX_ENVIRONMENT_BYTES);
    return find_file(view, invocation, g_environ_getenv(environment, "PWD"), command);
}

/* A drive is a link in the prefix: C:\x is PREFIX/dosdevices/c:/x. */
static char *find_windows_program(View *view, const Invocation *invocation, const char *name)
{
    g_autofree char *slashed = g_strdelimit(g_strdup(name), "\\", '/');
    Command command = {COMMAND_WINDOWS, slashed};
    if (!g_ascii_isalpha(slashed[0]) || slashed[1] != ':')
        return find_script(view, invocation, &command);

    g_auto(GStrv) environment = read_words(view, "environ", MAX_ENVIRONMENT_BYTES);
    const char *prefix = g_environ_getenv(environment, "WINEPREFIX");
    const char *home = g_environ_getenv(environment, "HOME");
    if (!prefix && !home)
        return NULL;

    g_autofree char *drives =
        g_strconcat(prefix ? prefix : home, prefix ? "" : "/.wine", "/dosdevices", NULL);
    slashed[0] = g_ascii_tolower(slashed[0]);
    return find_file(view, invocation, drives, &command);
}

char *identity_name(View *view, const Invocation *invocation)
{
    Command command = command_parse(invocation->program, invocation->comm, invocation->arguments);
    char *name = NULL;

    if (command.kind == COMMAND_MODULE)
        name = g_strconcat(invocation->program, " -m ", command.subject, NULL);
    else if (command.kind == COMMAND_WINDOWS)
        name = find_windows_program(view, invocation, command.subject);
    else if (command.kind != COMMAND_ITSELF)
        name = find_script(view, invocation, &command);
    return name ? name : g_strdup(invocation->program);
}

char *identity_read(View *view, const ProcStat *status, uid_t uid)
{
    FileFacts facts;
    g_autofree char *program = view_locate_link(view, "exe", &facts);
    if (!program)
        return NULL;

    g_auto(GStrv) arguments = read_words(view, "cmdline", IDENTITY_ARGUMENT_BYTES);
    if (!arguments[0] && command_is_interpreter(program))
        return NULL;
    if (command_parse(program, status->comm, arguments).kind == COMMAND_ITSELF)
        return g_steal_pointer(&program);

    g_autofree char *kernel_directory = procfs_read_link(view_directory(view), "cwd");
    g_autofree char *directory = kernel_directory ? view_own_path(view, kernel_directory) : NULL;
    if (!kernel_directory)
        return NULL;
    Invocation invocation = {program, facts.owner, uid, status->comm, arguments, directory};
    return identity_name(view, &invocation);
}

uid_t identity_read_uid(const View *view, pid_t *parent)
{
    /* The Uid line is the ninth, after a name of at most 64 bytes. */
    g_autofree char *status = procfs_read(view_directory(view), "status", 512, NULL);

    if (parent)
        *parent = status ? procfs_parse_parent(status) : 0;
    return status ? procfs_parse_uid(status) : PROC_NO_UID;
}
