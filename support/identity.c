#include "identity.h"

#include "command.h"
#include "runtimes.h"

#include <sys/stat.h>

/* Electron's renderers are the grandchildren of a zygote, which is a child of the app. */
#define MAX_GENERATIONS 4

/* `depth` counts the processes and loaders that have been looked through to get here. */
static char *name_invocation(View *view, const Invocation *invocation, guint depth);
static char *name_process(View *view, const ProcStat *status, uid_t uid, guint depth);

static char *find_script(const Claimant *claimant, const Command *command)
{
    char *path = claim_find_file(claimant, command->subject);

    if (!path && command->suffix) {
        g_autofree char *completed = g_strconcat(command->subject, command->suffix, NULL);
        path = claim_find_file(claimant, completed);
    }
    if (!path && command->entry_point &&
        claim_folder_has(claimant, command->subject, command->entry_point))
        path = claim_find_folder(claimant, command->subject);
    return path;
}

static char *name_script(const Claimant *claimant, const Command *command)
{
    g_autofree char *path = find_script(claimant, command);

    if (path && command->is_python)
        return python_name_script(claimant, path);
    return g_steal_pointer(&path);
}

static char *name_shebang_script(const Claimant *claimant, const Command *command)
{
    FileFacts facts;
    g_autofree char *path = claim_find(claimant, command->subject, &facts);

    if (!path || !S_ISREG(facts.mode) || !(facts.mode & (S_IXUSR | S_IXGRP | S_IXOTH)))
        return NULL;
    return g_steal_pointer(&path);
}

/* The loaded program may itself be a runtime, so it is named as if it had been run directly. */
static char *name_loaded_program(const Claimant *claimant, const Command *command, guint depth)
{
    FileFacts facts;
    g_autofree char *program = claim_find(claimant, command->subject, &facts);
    if (!program || !S_ISREG(facts.mode))
        return NULL;

    g_autofree char *comm = g_path_get_basename(command->subject);
    Invocation loaded = *claimant->invocation;
    loaded.program = program;
    loaded.comm = comm;
    loaded.arguments = command->position;
    loaded.executed = NULL;
    /* A loader that is not root's vouches only for its owner's files, whatever it loads. */
    if (loaded.program_owner == 0)
        loaded.program_owner = facts.owner;
    return name_invocation(claimant->view, &loaded, depth + 1);
}

static char *name_command(const Claimant *claimant, const Command *command, guint depth)
{
    switch (command->kind) {
    case COMMAND_SCRIPT:
        return name_script(claimant, command);
    case COMMAND_SHEBANG:
        return name_shebang_script(claimant, command);
    case COMMAND_MODULE:
        return python_name_module(claimant, command->subject);
    case COMMAND_WINDOWS:
        return wine_name(claimant, command->subject);
    case COMMAND_LOADED:
        return name_loaded_program(claimant, command, depth);
    case COMMAND_JAVA:
        return java_name(claimant);
    case COMMAND_BUNDLE:
        return electron_name(claimant, command->subject, command->position + 1);
    case COMMAND_CHILD:
    case COMMAND_ITSELF:
        break;
    }
    return NULL;
}

static char *name_invocation(View *view, const Invocation *invocation, guint depth)
{
    Command command = command_parse(invocation->program, invocation->comm, invocation->arguments);
    char *name = NULL;

    if (depth <= MAX_GENERATIONS)
        name = name_command(&(Claimant){view, invocation}, &command, depth);
    return name ? name : g_strdup(invocation->program);
}

char *identity_name(View *view, const Invocation *invocation)
{
    return name_invocation(view, invocation, 0);
}

static GStrv read_arguments(const View *view, const char *program)
{
    g_auto(GStrv) arguments = claim_read_words(view, "cmdline", IDENTITY_ARGUMENT_BYTES);
    GStrv title_words = command_split_title(program, arguments);

    return title_words ? title_words : g_steal_pointer(&arguments);
}

static char *name_process(View *view, const ProcStat *status, uid_t uid, guint depth)
{
    FileFacts facts;
    g_autofree char *program = view_locate_link(view, "exe", &facts);
    if (!program)
        return NULL;

    g_auto(GStrv) arguments = read_arguments(view, program);
    if (!arguments[0] && command_is_interpreter(program))
        return NULL;
    if (command_parse(program, status->comm, arguments).kind == COMMAND_ITSELF)
        return g_steal_pointer(&program);

    g_autofree char *kernel_directory = procfs_read_link(view_directory(view), "cwd");
    if (!kernel_directory)
        return NULL;

    g_autofree char *directory = view_own_path(view, kernel_directory);
    Invocation invocation = {program, facts.owner, uid, status->comm, arguments, directory};
    return name_invocation(view, &invocation, depth);
}

char *identity_read(View *view, const ProcStat *status, uid_t uid)
{
    return name_process(view, status, uid, 0);
}

uid_t identity_read_uid(const View *view, pid_t *parent)
{
    /* The Uid line is the ninth, after a name of at most 64 bytes. */
    g_autofree char *status = procfs_read(view_directory(view), "status", 512, NULL);

    if (parent)
        *parent = status ? procfs_parse_parent(status) : 0;
    return status ? procfs_parse_uid(status) : PROC_NO_UID;
}
