/* Connects the daemon to those who ask about it: the control socket and SIGUSR1. */
#include "programs/preload/daemon.h"
#include "server/apps.h"
#include "server/commands.h"
#include "util/error.h"
#include "util/log.h"

static DaemonParts begin_request(Daemon *daemon)
{
    daemon_tick(daemon);
    return (DaemonParts){
        .config = daemon->config,
        .pipeline = daemon->pipeline,
        .scanners = daemon->scanners,
        .prefetcher = daemon->policy->prefetcher,
        .holding = daemon->policy->holding,
        .holdable = daemon->holder ? daemon->holdable : NULL,
        .filesystems = daemon->filesystems,
        .executors = daemon->executors,
        .can_fetch = instance_is_on(daemon->fetcher),
        .scorer = daemon->scorer,
        .library = daemon->library,
        .store = daemon->store,
        .sees_execs = daemon_sees(daemon, PRELOAD_SEES_EXECS),
    };
}

static void replan(void *daemon)
{
    policy_replan(((Daemon *)daemon)->policy);
}

static gboolean check_config(const Daemon *daemon, char **path, GError **error)
{
    g_autoptr(Config) config = daemon_read_config(daemon->options, daemon->loader, path, error);

    return config != NULL;
}

gboolean daemon_listen(Daemon *daemon, GError **error)
{
    g_autoptr(GError) problem = NULL;

    if (!*daemon->options->socket)
        return TRUE;
    daemon->control = (ControlTarget){
        .daemon = daemon,
        .begin_request = begin_request,
        .describe_status = describe_status,
        .describe_plugins = describe_plugins,
        .check_config = check_config,
        .reload = daemon_reload,
        .save = daemon_save,
        .note_erasure = daemon_note_erasure,
        .replan = replan,
        .pause = daemon_pause,
        .begin_trial = daemon_begin_trial,
        .end_trial = daemon_end_trial,
    };
    daemon->server =
        server_new(daemon->options->socket, commands_handle, &daemon->control, &problem);
    if (daemon->server)
        return TRUE;
    /* preload 0.6.4 had no socket, so its command lines must not come to depend on one. */
    if (daemon->options->socket_named)
        return fail(error, "%s", problem->message);
    log_warning("going on without preloadctl: %s", problem->message);
    return TRUE;
}

void daemon_dump(Daemon *daemon)
{
    g_autoptr(GString) out = g_string_new("status:\n");
    g_autofree char *config = config_to_yaml(daemon->config);
    DaemonParts parts = begin_request(daemon);

    describe_status(out, daemon, 0);
    g_string_append(out, "\napps:\n");
    describe_apps(out, &parts, 0);
    g_string_replace(out, "}, {", "},\n{", 0);
    g_string_append_printf(out, "\nconfiguration:\n%s", config);
    log_dump(out->str);
}
