#include <errno.h>
#include <locale.h>
#include <stdio.h>

#include "build-config.h"
#include "config/units.h"
#include "config/value.h"
#include "lab/report/report.h"
#include "programs/preloadctl/doctor.h"
#include "programs/preloadctl/history.h"
#include "programs/preloadctl/lab.h"
#include "programs/preloadctl/measure.h"
#include "programs/preloadctl/profile.h"
#include "programs/preloadctl/show.h"
#include "util/error.h"

#define MAX_RUNS 1000
#define MAX_PAUSE_S (30 * 86400.0)
/* For a number that was not given. */
#define UNSET G_MININT

typedef struct {
    const char *name, *usage, *help;
    /* One of: a request and how to show its reply; a command of ours; one with its own options. */
    const char *request;
    void (*show)(JsonNode *reply);
    int (*run)(const CtlInvocation *invocation);
    int (*main)(int argc, char **argv);
} Command;

static const Command commands[] = {
    {"status", "[--verbose]", "Is it helping? Seconds saved, launches, memory and plugins",
     "status", show_status},
    {"report", "[--html FILE]", "What the last weeks have saved and missed", .run = history_run},
    {"apps", "", "The apps that it knows, likeliest first", "apps", show_apps},
    {"explain", "APP [--files]", "Why an app is or is not fetched", "explain", show_explanation},
    {"measure", "PROGRAM [ARG...]", "Time a launch cold, prefetched and warm", .run = measure_run},
    {"doctor", "", "Check this machine, and say what to fix", .run = doctor_run},
    {"plugins", "", "The plugins in use, and why any is off", "plugins", show_plugins},
    {"compare", "", "How each predictor has done on this machine", "compare", report_print},
    {"metrics", "", "The status as Prometheus text", "status", show_metrics},
    {"warm", "APP", "Fetch an app now", "warm", show_warmed},
    {"always", "APP [--undo]", "Keep an app warm from now on", "always", show_always},
    {"never", "APP|--all [--undo]", "Forget an app, and never learn it again", "never", show_never},
    {"pause", "[TIME]", "Stop fetching, as for 30min or 2h; learning goes on", "pause",
     show_paused},
    {"resume", "", "Fetch again", "resume", show_paused},
    {"save", "", "Save the state now", "save", show_saved},
    {"reload", "", "Read the configuration again", "reload", show_reloaded},
    {"forget", "APP|PATH|--all", "Erase what was learned of an app, a file or a folder", "forget",
     show_forgotten},
    {"profile", "COMMAND ...", "Record, export, import, warm or show a profile",
     .main = profile_main},
    {"replay", "TRACE ...", "Compare predictors on a trace", .main = replay_main},
    {"anonymize", "TRACE ...", "Replace a trace's names with keyed hashes", .main = anonymize_main},
    {"generate", "...", "Write a synthetic trace", .main = generate_main},
};

static const char description[] =
    "An APP is a path, or a name such as gimp. Each command has its own --help.\n"
    "All that follows measure's PROGRAM is its own.\n\n"
    "Exit status: 0 on success, 1 on failure, 2 on bad usage, 3 if no daemon answers.\n\n"
    "Examples:\n"
    "  preloadctl status\n"
    "  preloadctl explain firefox\n"
    "  preloadctl measure g++ -c hello.cc\n"
    "  preloadctl measure --settle 1000 gimp\n"
    "  preloadctl apps --json\n"
    "  preloadctl replay usage.csv --predictor markov,blend --html report.html\n";

static const Command *find_command(const char *name)
{
    for (guint i = 0; name && i < G_N_ELEMENTS(commands); i++) {
        if (g_str_equal(commands[i].name, name))
            return &commands[i];
    }
    return NULL;
}

/* The next word from `i` on that is neither an option nor the value of one. */
static int find_word(int argc, char **argv, int i)
{
    static const char *const with_value[] = {"--socket", "--runs", "--settle", "--html", NULL};

    while (i < argc && argv[i][0] == '-')
        i += g_strv_contains(with_value, argv[i]) ? 2 : 1;
    return MIN(i, argc);
}

/* Options may have come before the command. Only `profile` has a use for --socket. */
static int run_standalone(const Command *command, int argc, char **argv, int word)
{
    g_autoptr(GPtrArray) words = g_ptr_array_new();

    g_ptr_array_add(words, argv[word]);
    for (int i = 1; i < argc; i++) {
        if (i > word || (i < word && command->main == profile_main) ||
            g_str_equal(argv[i], "--json") || g_str_equal(argv[i], "--help"))
            g_ptr_array_add(words, argv[i]);
    }
    g_ptr_array_add(words, NULL);
    return command->main((int)words->len - 1, (char **)words->pdata);
}

static char *list_commands(void)
{
    GString *list = g_string_new("Commands:");

    for (guint i = 0; i < G_N_ELEMENTS(commands); i++) {
        g_autofree char *form = g_strconcat(commands[i].name, " ", commands[i].usage, NULL);
        g_string_append_printf(list, "\n  %-26s%s", form, commands[i].help);
    }
    return g_string_free(list, FALSE);
}

static gboolean takes_time(const Command *command)
{
    return strstr(command->usage, "TIME") != NULL;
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

static gboolean check_arguments(const Command *command, const CtlInvocation *invocation,
                                GError **error)
{
    guint count = g_strv_length(invocation->arguments);
    gboolean takes_app = g_str_has_prefix(command->usage, "APP") && !invocation->all;
    gboolean fits = command->run == measure_run
                        ? count > 0
                        : (count == (takes_app ? 1 : 0) || (count == 1 && takes_time(command))) &&
                              invocation->runs == UNSET && invocation->settle_ms == UNSET;

    if (!fits || (count > 0 && !*invocation->arguments[0]) ||
        (invocation->all && !strstr(command->usage, "--all")) ||
        (invocation->verbose && !strstr(command->usage, "--verbose")) ||
        (invocation->html && !strstr(command->usage, "--html")) ||
        (invocation->undo && !strstr(command->usage, "--undo")) ||
        (invocation->files && !strstr(command->usage, "--files")))
        return fail(error, "usage: preloadctl %s%s%s", command->name, *command->usage ? " " : "",
                    command->usage);
    if (count == 1 && takes_time(command) && parse_time_s(invocation->arguments[0]) <= 0)
        return fail(error, "expected a time such as 30min or 2h, of up to 30d, not '%s'",
                    invocation->arguments[0]);
    if (invocation->runs != UNSET && (invocation->runs < 1 || invocation->runs > MAX_RUNS))
        return fail(error, "--runs must be from 1 to %d", MAX_RUNS);
    if (invocation->settle_ms != UNSET && invocation->settle_ms < 1)
        return fail(error, "--settle must be at least 1");
    return TRUE;
}

static JsonNode *ask(const Command *command, const CtlInvocation *invocation, GError **error)
{
    const char *argument = invocation->arguments[0];
    const char *detail = invocation->files ? "files" : "summary";

    if (strstr(command->usage, "--undo"))
        detail = invocation->undo ? "undo" : "do";
    if (argument && !takes_time(command))
        return client_ask_about(invocation, command->request, argument, detail, error);

    g_autofree char *request = g_strconcat(command->request, invocation->all ? "-all" : "", NULL);
    g_autofree char *seconds = argument ? value_format_number(parse_time_s(argument)) : NULL;
    return client_ask(invocation,
                      (const char *[]){request, invocation->all ? detail : seconds, NULL}, error);
}

static int ask_and_show(const Command *command, const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(JsonNode) reply = ask(command, invocation, &error);

    if (!reply)
        return client_complain(error);
    if (invocation->json)
        print_json(reply);
    else if (invocation->verbose)
        show_verbose_status(reply);
    else
        command->show(reply);
    return EXIT_SUCCESS;
}

static int misuse(const GError *error)
{
    client_complain(error);
    fputs("Try `preloadctl --help`.\n", stderr);
    return EXIT_USAGE;
}

/* The help of an option begins with the commands that it is for, unless it is for all. */
static void hide_foreign_options(const Command *command, GOptionEntry *entries)
{
    for (GOptionEntry *entry = entries; entry->long_name; entry++) {
        const char *colon = entry->description ? strchr(entry->description, ':') : NULL;

        if (!entry->description)
            entry->arg_description = command->usage;
        else if (colon &&
                 !g_strstr_len(entry->description, colon - entry->description, command->name))
            entry->flags |= G_OPTION_FLAG_HIDDEN;
    }
}

static GOptionContext *make_context(const Command *command, GOptionEntry *entries)
{
    GOptionContext *context = g_option_context_new(NULL);
    g_autofree char *summary = command ? g_strconcat(command->help, ".", NULL) : list_commands();
    g_autofree char *program = g_strconcat("preloadctl ", command ? command->name : NULL, NULL);

    g_set_prgname(g_strchomp(program));
    g_option_context_set_summary(context, summary);
    g_option_context_set_description(context, command ? "See preloadctl(1).\n" : description);
    if (command)
        hide_foreign_options(command, entries);
    g_option_context_add_main_entries(context, entries, NULL);
    return context;
}

/* `command` is NULL if there is no such command. */
static int parse_and_run(const Command *command, int argc, char **argv, int word)
{
    /* The options of the program to be measured are not ours. */
    int ours = command && command->run == measure_run ? find_word(argc, argv, word + 1) : argc;
    char **program = ours < argc ? argv + ours : NULL;
    g_autofree char **own_words = g_memdup2(argv, sizeof *argv * (ours + 1));
    g_autofree char *socket = NULL;
    g_autofree char *html = NULL;
    g_auto(GStrv) words = NULL;
    gboolean version = FALSE;
    CtlInvocation invocation = {.runs = UNSET, .settle_ms = UNSET};
    GOptionEntry entries[] = {
        {"socket", 0, 0, G_OPTION_ARG_FILENAME, &socket, "The daemon's socket", "PATH"},
        {"json", 0, 0, G_OPTION_ARG_NONE, &invocation.json, "Print JSON", NULL},
        {"all", 0, 0, G_OPTION_ARG_NONE, &invocation.all, "forget, never: every app", NULL},
        {"undo", 0, 0, G_OPTION_ARG_NONE, &invocation.undo, "always, never: take it back", NULL},
        {"verbose", 0, 0, G_OPTION_ARG_NONE, &invocation.verbose, "status: show the budget's sum",
         NULL},
        {"html", 0, 0, G_OPTION_ARG_FILENAME, &html, "report: write a page with a plot", "FILE"},
        {"files", 0, 0, G_OPTION_ARG_NONE, &invocation.files, "explain: list the footprint", NULL},
        {"runs", 0, 0, G_OPTION_ARG_INT, &invocation.runs,
         "measure: launches of each kind (default 3)", "N"},
        {"settle", 0, 0, G_OPTION_ARG_INT, &invocation.settle_ms,
         "measure: end a program once it has idled this long", "MS"},
        {"version", 'v', 0, G_OPTION_ARG_NONE, &version, "Print the version", NULL},
        {G_OPTION_REMAINING, 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &words, NULL, "COMMAND"},
        {0},
    };
    g_autoptr(GOptionContext) context = make_context(command, entries);
    g_autoptr(GError) error = NULL;

    own_words[ours] = NULL;
    if (!g_option_context_parse(context, &ours, &own_words, &error))
        return misuse(error);
    if (words && g_str_equal(words[0], "help")) {
        g_autofree char *help = g_option_context_get_help(context, TRUE, NULL);
        return fputs(help, stdout) < 0;
    }
    if (version)
        return puts("preloadctl " PRELOAD_VERSION) < 0;
    if (!command || !words) {
        fail(&error, "%s%s", words ? "unknown command: " : "no command given",
             words ? words[0] : "");
        return misuse(error);
    }

    invocation.socket = socket;
    invocation.html = html;
    invocation.arguments = program ? program : words + 1;
    if (!check_arguments(command, &invocation, &error))
        return misuse(error);
    invocation.runs = invocation.runs == UNSET ? 3 : invocation.runs;
    invocation.settle_ms = MAX(invocation.settle_ms, 0);
    return command->run ? command->run(&invocation) : ask_and_show(command, &invocation);
}

int main(int argc, char **argv)
{
    setlocale(LC_CTYPE, "");
    int word = find_word(argc, argv, 1);
    const Command *command = find_command(argv[word]);
    if (command && command->main)
        return run_standalone(command, argc, argv, word);

    int status = parse_and_run(command, argc, argv, word);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    fprintf(stderr, "preloadctl: cannot write the output: %s\n", g_strerror(errno));
    return EXIT_FAILURE;
}
