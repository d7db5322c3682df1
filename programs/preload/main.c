#include <glib-unix.h>
#include <locale.h>
#include <signal.h>
#include <stdio.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "hold/messages.h"
#include "hold/service.h"
#include "programs/commands/command-line.h"
#include "programs/preload/appimage-reader.h"
#include "programs/preload/daemon.h"
#include "programs/preload/process.h"
#include "util/log.h"

typedef struct {
    Daemon daemon;
    GMainLoop *loop;
} Service;

static int complain(const GError *error)
{
    program_say_lines(error->message);
    return EXIT_FAILURE;
}

/* The store logs a failure. */
static void on_saved(void *data, const GError *error)
{
    const char *path = store_path(((Daemon *)data)->store);

    if (!error)
        log_notice("%s%s", path ? "saved the state to " : "no state file to save to",
                   path ? path : "");
}

static gboolean on_signal(int fd, GIOCondition condition, gpointer data)
{
    Service *service = data;
    struct signalfd_siginfo signal;

    if (read(fd, &signal, sizeof signal) != sizeof signal)
        return G_SOURCE_CONTINUE;
    daemon_tick(&service->daemon);
    if (signal.ssi_signo == SIGHUP) {
        daemon_reload(&service->daemon, NULL);
    } else if (signal.ssi_signo == SIGUSR1) {
        daemon_dump(&service->daemon);
    } else if (signal.ssi_signo == SIGUSR2) {
        daemon_save(&service->daemon, on_saved, &service->daemon);
    } else {
        log_notice("exiting on signal %u (%s)", signal.ssi_signo,
                   g_strsignal((int)signal.ssi_signo));
        g_main_loop_quit(service->loop);
    }
    return G_SOURCE_CONTINUE;
}

/* GLib's own signal sources leave out SIGQUIT. Threads inherit the mask, so this comes first. */
static int take_signals(void)
{
    static const int taken[] = {SIGHUP, SIGUSR1, SIGUSR2, SIGINT, SIGQUIT, SIGTERM};
    sigset_t set;

    sigemptyset(&set);
    for (guint i = 0; i < G_N_ELEMENTS(taken); i++)
        sigaddset(&set, taken[i]);
    sigprocmask(SIG_BLOCK, &set, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    return signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
}

static int serve(Service *service)
{
    const Options *options = service->daemon.options;
    g_autoptr(GError) error = NULL;
    int signals = take_signals();
    int parent = options->foreground ? -1 : process_detach(&error);

    process_tune_heap();
    process_drop_capabilities(options);
    if (error || !log_open(options->log_file, &error) || !daemon_start(&service->daemon, &error)) {
        daemon_stop(&service->daemon);
        return complain(error);
    }

    g_autoptr(GMainLoop) loop = service->loop = g_main_loop_new(NULL, FALSE);
    guint watchdog = process_start_watchdog();
    guint source = g_unix_fd_add_full(G_PRIORITY_HIGH, signals, G_IO_IN, on_signal, service, NULL);
    process_ready(parent);
    g_main_loop_run(loop);
    process_notify("STOPPING=1");
    g_source_remove(source);
    g_clear_handle_id(&watchdog, g_source_remove);
    return daemon_stop(&service->daemon) ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int print_and_free(char *text)
{
    gboolean printed = fputs(text, stdout) >= 0 && fflush(stdout) == 0;

    g_free(text);
    return printed ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    g_auto(Options) options = {0};
    g_autoptr(GError) error = NULL;

    if (g_strcmp0(argv[0], HOLDER_PROCESS_NAME) == 0)
        return holder_service_main(argc, argv);
    if (g_strcmp0(argv[0], APPIMAGE_READER_NAME) == 0)
        return appimage_reader_main(argc, argv);
    process_fill_standard_descriptors();
    setlocale(LC_CTYPE, "");
    int status = 0;
    if (!command_line_parse(argv, &options, NULL, &status))
        return status;
    options_fill_defaults(&options);
    log_set_level(options.verbosity);

    g_autoptr(Loader) loader = loader_new(options.plugin_directories);
    if (options.print_schema || options.print_reference)
        return print_and_free(options.print_schema ? config_schema(loader)
                                                   : config_reference(loader));

    g_autofree char *path = NULL;
    g_autoptr(Config) config = daemon_read_config(&options, loader, &path, &error);
    if (!config)
        return complain(error);
    if (options.check_config)
        return print_and_free(config_to_yaml(config));

    Service service = {.daemon = {.options = &options,
                                  .loader = loader,
                                  .config = g_steal_pointer(&config),
                                  .config_path = g_steal_pointer(&path)}};
    return serve(&service);
}
