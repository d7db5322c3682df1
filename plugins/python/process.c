#include "process.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "autoclose.h"
#include "trust.h"

#define SYSTEM_PYTHON "/usr/bin/python3"
/* Nothing is imported from the working directory, which is first in sys.path. */
static char bootstrap[] = "import sys; sys.path[:] = filter(None, sys.path); import os; "
                          "exec(compile(os.environ.pop('PRELOAD_ADAPTER'), '<adapter>', 'exec'))";

/* From embed.sh. */
extern const unsigned char adapter_source[];
extern const size_t adapter_source_size;

typedef struct {
    int socket;
    uid_t uid;
    gid_t gid;
} Child;

/* This comes before the exec, since an interpreter runs the code of its packages as it starts. */
static void prepare_child(gpointer data)
{
    const Child *child = data;

    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0);
    if (setsid() < 0 || dup2(child->socket, STDIN_FILENO) < 0 ||
        dup2(STDERR_FILENO, STDOUT_FILENO) < 0 ||
        (child->uid != geteuid() &&
         (setgroups(0, NULL) < 0 || setgid(child->gid) < 0 || setuid(child->uid) < 0)))
        _exit(1);
}

static GStrv make_environment(void)
{
    g_autofree char *source = g_strndup((const char *)adapter_source, adapter_source_size);
    GStrv environment = g_environ_setenv(g_get_environ(), "PRELOAD_ADAPTER", source, TRUE);

    /* A set then has the same order in each replay. */
    environment = g_environ_setenv(environment, "PYTHONHASHSEED", "0", TRUE);
    environment = g_environ_unsetenv(environment, "NOTIFY_SOCKET");
    if (geteuid() != 0)
        return environment;
    environment = g_environ_unsetenv(g_environ_unsetenv(environment, "PYTHONPATH"), "PYTHONHOME");
    return g_environ_setenv(environment, "PYTHONNOUSERSITE", "1", TRUE);
}

static char *find_interpreter(const char *option)
{
    const char *environment = g_getenv("VIRTUAL_ENV");

    if (!g_str_equal(option, "auto"))
        return g_find_program_in_path(option);
    return environment ? g_build_filename(environment, "bin", "python", NULL)
                       : g_strdup(SYSTEM_PYTHON);
}

static gboolean find_user(const char *option, Child *child, GError **error)
{
    gboolean is_auto = g_str_equal(option, "auto");

    if (!*option || (is_auto && geteuid() != 0))
        return TRUE;

    const char *name = is_auto ? "nobody" : option;
    const struct passwd *user = getpwnam(name);
    if (!user || (geteuid() != 0 && user->pw_uid != geteuid())) {
        g_set_error(error, G_SPAWN_ERROR, G_SPAWN_ERROR_PERM, "cannot run a script as %s: %s", name,
                    user ? "that needs root" : "there is no such user");
        return FALSE;
    }
    child->uid = user->pw_uid;
    child->gid = user->pw_gid;
    return TRUE;
}

int process_start(const char *interpreter, const char *user, GError **error)
{
    g_autofree char *path = find_interpreter(interpreter);
    g_auto(GStrv) environment = make_environment();
    char *words[] = {path ? path : (char *)interpreter, "-B", "-Xutf8", "-c", bootstrap, NULL};
    Child child = {.uid = geteuid()};
    int ends[2];

    if (!find_user(user, &child, error) || (child.uid == 0 && !trust_check(words[0], error)))
        return -1;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0) {
        g_set_error(error, G_SPAWN_ERROR, G_SPAWN_ERROR_FAILED, "%s", g_strerror(errno));
        return -1;
    }
    autoclose int theirs = ends[1];
    child.socket = theirs;
    if (g_spawn_async(NULL, words, environment, G_SPAWN_DEFAULT, prepare_child, &child, NULL,
                      error))
        return ends[0];
    close(ends[0]);
    return -1;
}
