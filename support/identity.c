#include "identity.h"

#include "command.h"
#include "runtimes.h"

#include <sys/stat.h>

/* Electron's renderers are the grandchildren of a zygote, which is a child of the app. */
#define MAX_GENERATIONS 5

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

static Command parse(const Invocation *invocation)
{
    return command_parse(invocation->program, invocation->comm, invocation->arguments);
}

static char *find_subject(const Claimant *claimant, const Command *command)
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
    case COMMAND_JAVA:
        return java_name(claimant);
    case COMMAND_BUNDLE:
        return electron_name(claimant, command->subject, command->position + 1);
    default:
        return NULL;
    }
}

/* What the program has been asked to run, or else the program. */
static char *name_directly(View *view, const Invocation *invocation)
{
    Command command = parse(invocation);
    char *name = find_subject(&(Claimant){view, invocation}, &command);

    return name ? name : g_strdup(invocation->program);
}

/* The loaded program may itself be a runtime, so it is named as if it had been run directly. */
static char *name_loaded_program(const Claimant *claimant, const Command *command)
{
    FileFacts facts;
    g_autofree char *program = claim_find(claimant, command->subject, &facts);
    if (!program || !S_ISREG(facts.mode))
        return NULL;

    g_autofree char *comm = g_path_get_basename(command->subject);
    Invocation loaded = *claimant->invocation;
    loaded.program = program;
    loaded.program_owner = facts.owner;
    loaded.comm = comm;
    loaded.arguments = command->position;
    loaded.executed = NULL;
    return name_directly(claimant->view, &loaded);
}

/* ---- Running processes ---- */

/* An Invocation that was read from /proc, and the text that it points to. */
typedef struct {
    Invocation invocation;
    char *program, *directory;
    GStrv arguments;
} RunningCommand;

static void running_command_clear(RunningCommand *running)
{
    g_free(running->program);
    g_free(running->directory);
    g_strfreev(running->arguments);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(RunningCommand, running_command_clear)

static GStrv read_arguments(const View *view, const char *program)
{
    g_auto(GStrv) arguments = claim_read_words(view, "cmdline", IDENTITY_ARGUMENT_BYTES);
    GStrv title_words = command_split_title(program, arguments);

    return title_words ? title_words : g_steal_pointer(&arguments);
}

static gboolean read_command(View *view, const ProcStat *status, uid_t uid, RunningCommand *running)
{
    FileFacts facts;

    running->program = view_locate_link(view, "exe", &facts);
    if (!running->program)
        return FALSE;
    running->arguments = read_arguments(view, running->program);
    if (!running->arguments[0] && command_is_interpreter(running->program))
        return FALSE;
    running->invocation =
        (Invocation){running->program, facts.owner, uid, status->comm, running->arguments};
    if (parse(&running->invocation).kind == COMMAND_ITSELF)
        return TRUE;

    g_autofree char *kernel_directory = procfs_read_link(view_directory(view), "cwd");
    if (!kernel_directory)
        return FALSE;
    running->invocation.directory = running->directory = view_own_path(view, kernel_directory);
    return TRUE;
}

/* A runtime's own child is part of the app that its nearest other ancestor runs. */
static char *name_after_ancestor(const Claimant *child)
{
    uid_t uid = child->invocation->uid;
    ProcStat status;

    if (!electron_runs_its_argument(child) ||
        !procfs_read_stat(view_directory(child->view), &status))
        return NULL;
    for (guint generation = 0; generation < MAX_GENERATIONS; generation++) {
        g_autoptr(View) view = view_new_for(child->view, status.parent);
        g_auto(RunningCommand) ancestor = {0};

        if (identity_read_uid(view, NULL) != uid ||
            !procfs_read_stat(view_directory(view), &status))
            return NULL;
        /* Electron's sandbox helper is another program, and may come between two generations. */
        if (read_command(view, &status, uid, &ancestor) &&
            g_str_equal(ancestor.program, child->invocation->program) &&
            parse(&ancestor.invocation).kind != COMMAND_CHILD)
            return name_directly(view, &ancestor.invocation);
    }
    return NULL;
}

char *identity_name(View *view, const Invocation *invocation)
{
    Claimant claimant = {view, invocation};
    Command command = parse(invocation);
    char *name = NULL;

    if (command.kind == COMMAND_LOADED)
        name = name_loaded_program(&claimant, &command);
    else if (command.kind == COMMAND_CHILD)
        name = name_after_ancestor(&claimant);
    else
        name = find_subject(&claimant, &command);
    return name ? name : g_strdup(invocation->program);
}

char *identity_read(View *view, const ProcStat *status, uid_t uid)
{
    g_auto(RunningCommand) running = {0};

    if (!read_command(view, status, uid, &running))
        return NULL;
    return identity_name(view, &running.invocation);
}

uid_t identity_read_uid(const View *view, pid_t *parent)
{
    /* The Uid line is the ninth, after a name of at most 64 bytes. */
    g_autofree char *status = procfs_read(view_directory(view), "status", 512, NULL);

    if (parent)
        *parent = status ? procfs_parse_parent(status) : 0;
    return status ? procfs_parse_uid(status) : PROC_NO_UID;
}
