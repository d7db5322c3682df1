#include "programs/preloadctl/naming.h"

#include <stdlib.h>
#include <unistd.h>

#include "identity.h"

char *naming_predict(char *const *words)
{
    g_autofree char *found = g_find_program_in_path(words[0]);
    g_autofree char *program = found ? realpath(found, NULL) : NULL;
    if (!program)
        return g_strdup(words[0]);

    /* The command will inherit this process's directory, environment and mounts. */
    g_autoptr(HostFs) hostfs = hostfs_new(NULL);
    g_autoptr(View) view = view_new(hostfs, getpid());
    g_autofree char *comm = g_path_get_basename(words[0]);
    g_autofree char *directory = g_get_current_dir();
    Invocation invocation = {
        .program = program,
        .uid = getuid(),
        .comm = comm,
        .arguments = words,
        .directory = directory,
        .executed = found,
    };
    g_autofree char *name = identity_name(view, &invocation);
    return g_strdup(g_str_equal(name, program) ? words[0] : name);
}
