#include <errno.h>
#include <locale.h>
#include <stdio.h>

#include "config/units.h"
#include "config/value.h"
#include "lab/report/report.h"
#include "programs/preloadctl/doctor.h"
#include "programs/preloadctl/history.h"
#include "programs/preloadctl/lab.h"
#include "programs/preloadctl/measure.h"
#include "programs/preloadctl/profile-commands.h"
#include "programs/preloadctl/show-apps.h"
#include "programs/preloadctl/show.h"
#include "util/error.h"

#define MAX_PAUSE_S (30 * 86400.0)

/* What each command of command_table.py does. */
typedef struct {
    const char *name;
    /* Either a request and how to show its reply, or a function that returns the exit status. */
    const char *request;
    void (*show)(JsonNode *reply);
    int (*run)(const CtlInvocation *invocation);
} Action;

static const Action actions[] = {
    {"status", "status", show_status},
    {"report", .run = history_run},
    {"apps", "apps", show_apps},
    {"explain", "explain", show_explanation},
    {"measure", .run = measure_run},
    {"doctor", .run = doctor_run},
    {"plugins", "plugins", show_plugins},
    {"compare", "compare", report_print},
    {"metrics", "status", show_metrics},
    {"warm", "warm", show_warmed},
    {"always", "always", show_always},
    {"never", "never", show_never},
    {"pause", "pause", show_paused},
    {"resume", "resume", show_paused},
    {"save", "save", show_saved},
    {"reload", "reload", show_reloaded},
    {"forget", "forget", show_forgotten},
    {"profile record", .run = profile_record_run},
    {"profile export", .run = profile_export_run},
    {"profile import", .run = profile_import_run},
    {"profile warm", .run = profile_warm_run},
    {"profile show", .run = profile_show_run},
    {"replay", .run = replay_run},
    {"anonymize", .run = anonymize_run},
    {"generate", .run = generate_run},
};

static gboolean takes_time(const CtlInvocation *invocation)
{
    return g_str_equal(invocation->command->name, "pause");
}

/* A bare number is seconds. Returns 0 for what is no time. */
static double parse_time_s(const char *text)
{
    g_autofree char *with_unit = g_strconcat(text, "s", NULL);
    double seconds = 0;

    if (!units_parse(text, UNIT_SECONDS, &seconds) &&
        (!g_ascii_isdigit(text[strlen(text) - 1]) ||
         !units_parse(with_unit, UNIT_SECONDS, &seconds)))
        return 0;
    return seconds <= MAX_PAUSE_S ? seconds : 0;
}

/* What the table cannot say. */
static gboolean check_arguments(const CtlInvocation *invocation, GError **error)
{
    const char *first = invocation->arguments[0];

    if (g_strv_contains(invocation->command->options, "all") && invocation->all == !!first)
        return fail(error, "name an app, or else give --all; usage: %s",
                    invocation->command->usage);
    if (first && takes_time(invocation) && parse_time_s(first) <= 0)
        return fail(error, "expected a time such as 30min or 2h, of up to 30d, not '%s'", first);
    return TRUE;
}

static JsonNode *ask(const Action *action, const CtlInvocation *invocation, GError **error)
{
    const char *argument = invocation->arguments[0];
    const char *detail = invocation->files ? "files" : "summary";

    if (g_strv_contains(invocation->command->options, "undo"))
        detail = invocation->undo ? "undo" : "do";
    if (argument && !takes_time(invocation))
        return client_ask_about(invocation, action->request, argument, detail, error);

    g_autofree char *request = g_strconcat(action->request, invocation->all ? "-all" : "", NULL);
    g_autofree char *seconds = argument ? value_format_number(parse_time_s(argument)) : NULL;
    return client_ask(invocation,
                      (const char *[]){request, invocation->all ? detail : seconds, NULL}, error);
}

static int ask_and_show(const Action *action, const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(JsonNode) reply = ask(action, invocation, &error);

    if (!reply)
        return client_complain(error);
    if (invocation->json)
        print_json(reply);
    else if (invocation->verbose && action->show == show_apps)
        show_apps_and_programs(reply);
    else if (invocation->verbose)
        show_verbose_status(reply);
    else
        action->show(reply);
    return EXIT_SUCCESS;
}

static int run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    const Action *action = actions;

    if (!check_arguments(invocation, &error))
        return command_line_refuse(invocation->command, error);
    while (!g_str_equal(action->name, invocation->command->name))
        action++;
    return action->run ? action->run(invocation) : ask_and_show(action, invocation);
}

int main(int argc, char **argv)
{
    CtlInvocation invocation;
    int status = 0;

    setlocale(LC_CTYPE, "");
    invocation.command = command_line_parse(argv, &invocation, &invocation.arguments, &status);
    if (invocation.command)
        status = run(&invocation);
    g_strfreev(invocation.arguments);
    command_line_clear(&invocation);
    if (status != EXIT_SUCCESS || (fflush(stdout) == 0 && !ferror(stdout)))
        return status;
    fprintf(stderr, "preloadctl: cannot write the output: %s\n", g_strerror(errno));
    return EXIT_FAILURE;
}
