#include "programs/preloadctl/measure.h"

#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "autoclose.h"
#include "catalog/learning.h"
#include "fetch/access.h"
#include "lab/report/table.h"
#include "programs/preloadctl/measure-arms.h"
#include "programs/preloadctl/naming.h"
#include "programs/preloadctl/stopwatch.h"
#include "safeopen.h"
#include "util/error.h"
#include "util/json.h"

#define LEARN_POLL_US 50000
#define LEARN_POLLS 30
#define DEFAULT_RUNS 3
#define DEFAULT_COMPARED_RUNS 10

static const char caveat[] =
    "Only this program's file data was evicted. Directories and inodes stayed cached, as did\n"
    "pages that running programs have mapped and anything cached below this machine, so a\n"
    "true cold start is slower than this one. \"Prefetched\" assumes a correct prediction.";

enum {
    COLD,
    PREFETCHED,
    WARM,
    KINDS
};
static const char *const kind_names[KINDS] = {"cold", "prefetched", "warm"};

typedef struct {
    const CtlInvocation *invocation;
    const char *name; /* of the app, as `explain` takes it */
    Stopwatch watch;
    JsonNode *app; /* the daemon's explanation, with files */
    GArray *seconds[KINDS];
    double fetched_bytes;
    int runs;
    GStrv arms;      /* of --compare */
    Timing *timings; /* for each run and arm */
    const char *arm; /* whose turn it is, or NULL */
    gboolean hears_execs, fetches_at_exec;
} Trial;

/* Tells the daemon how to fetch now. Returns its CPU time so far, or NAN after an error. */
static double begin_trial(const Trial *trial, GError **error)
{
    const char *words[] = {"begin-trial", trial->arm, trial->fetches_at_exec ? "exec" : NULL, NULL};
    g_autoptr(JsonNode) reply = client_ask(trial->invocation, words, error);

    if (reply && trial->arm && !reply_find(reply, "cpu_ns")) {
        fail(error, "the daemon is too old for --compare; restart it");
        return NAN;
    }
    return reply ? reply_number(reply, "cpu_ns") / 1e9 : NAN;
}

static gboolean launch(Trial *trial, const char *purpose, double *seconds, GError **error)
{
    gboolean watched = isatty(STDERR_FILENO);
    int width = 0;

    if (isnan(begin_trial(trial, error)))
        return FALSE;
    if (watched)
        width =
            fprintf(stderr, "Launching it %s, until it %s\r", purpose,
                    trial->watch.settle_ms ? "idles" : "exits (if it stays open, use --settle)");
    gboolean ran = stopwatch_run(&trial->watch, seconds, error);
    if (watched)
        fprintf(stderr, "%*s\r", width, "");
    return ran;
}

static JsonNode *ask(const Trial *trial, const char *command, const char *extra, GError **error)
{
    return client_ask_about(trial->invocation, command, trial->name, extra, error);
}

static gboolean refresh(Trial *trial, GError **error)
{
    g_clear_pointer(&trial->app, json_node_unref);
    trial->app = ask(trial, "explain", "files", error);
    return trial->app != NULL;
}

/* For a request whose answer, or failure, changes nothing. */
static void tell(const Trial *trial, const char *command, const char *argument)
{
    JsonNode *reply =
        client_ask(trial->invocation, (const char *[]){command, argument, NULL}, NULL);

    g_clear_pointer(&reply, json_node_unref);
}

static void ask_for_scan(void *trial)
{
    tell(trial, "scan", NULL);
}

static gboolean teach_once(Trial *trial, GError **error)
{
    double before = reply_number(trial->app, "footprint.launches");
    double seconds = 0;

    if (!launch(trial, "to learn it", &seconds, error))
        return FALSE;
    for (int i = 0; i < LEARN_POLLS && reply_number(trial->app, "footprint.launches") == before;
         i++) {
        g_usleep(LEARN_POLL_US);
        if (trial->watch.poll)
            ask_for_scan(trial);
        if (!refresh(trial, error))
            return FALSE;
    }
    return TRUE;
}

/* Launches the program until the daemon has learned it. */
static gboolean train(Trial *trial, gboolean needs_scans, GError **error)
{
    if (!refresh(trial, error))
        return FALSE;
    trial->watch.poll = needs_scans ? ask_for_scan : NULL;
    trial->watch.data = trial;
    for (int run = 0; run < LAUNCHES_TO_JUDGE &&
                      reply_number(trial->app, "footprint.launches") < LAUNCHES_TO_JUDGE;
         run++) {
        if (!teach_once(trial, error))
            return FALSE;
    }
    trial->watch.poll = NULL;
    if (!reply_flag(trial->app, "tracked") || reply_text(trial->app, "reason"))
        return fail(error, "%s is not tracked: %s", reply_text(trial->app, "path"),
                    reply_text(trial->app, "reason"));
    return TRUE;
}

static void evict_file(const char *uri)
{
    g_autofree char *path = uri ? g_filename_from_uri(uri, NULL, NULL) : NULL;
    struct stat status;
    autoclose int found = path ? access_look_up(path, FALSE, &status) : -1;
    autoclose int fd = found >= 0 ? safeopen_reopen(found, status.st_mode) : -1;

    if (fd >= 0)
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}

static void evict(const Trial *trial)
{
    REPLY_FOREACH (trial->app, "files", file) {
        if (reply_number(file, "bytes") > 0)
            evict_file(reply_text(file, "uri"));
    }
}

static gboolean prefetch(Trial *trial, GError **error)
{
    g_autoptr(JsonNode) reply = ask(trial, "warm", NULL, error);

    trial->fetched_bytes = reply_number(reply, "fetched_bytes");
    return reply != NULL;
}

static gboolean time_one(Trial *trial, int kind, GError **error)
{
    double seconds = 0;

    if (isnan(begin_trial(trial, error)))
        return FALSE;
    if (kind != WARM)
        evict(trial);
    if ((kind == PREFETCHED && !prefetch(trial, error)) ||
        !launch(trial, kind_names[kind], &seconds, error))
        return FALSE;
    g_array_append_val(trial->seconds[kind], seconds);
    return TRUE;
}

static gboolean time_arm(Trial *trial, double *seconds, GError **error)
{
    evict(trial);
    double cpu_s = begin_trial(trial, error);
    gint64 began_us = g_get_monotonic_time();
    if (isnan(cpu_s) || !prefetch(trial, error))
        return FALSE;
    seconds[FIGURE_FETCH] = (double)(g_get_monotonic_time() - began_us) / G_USEC_PER_SEC;
    seconds[FIGURE_FETCH_CPU] = begin_trial(trial, error) - cpu_s;
    if (isnan(seconds[FIGURE_FETCH_CPU]) ||
        !launch(trial, trial->arm, &seconds[FIGURE_AHEAD], error))
        return FALSE;

    seconds[FIGURE_AT_EXEC] = NAN;
    if (!trial->hears_execs)
        return TRUE;
    evict(trial);
    trial->fetches_at_exec = TRUE;
    gboolean ran = launch(trial, trial->arm, &seconds[FIGURE_AT_EXEC], error);
    trial->fetches_at_exec = FALSE;
    /* The daemon answers that when its fetch has ended. */
    return ran && !isnan(begin_trial(trial, error));
}

/* Each arm goes first in turn, so that none gains from its place. */
static gboolean time_round(Trial *trial, guint run, GError **error)
{
    guint count = g_strv_length(trial->arms);
    gboolean going = TRUE;

    for (guint turn = 0; going && turn < count; turn++) {
        guint arm = (run + turn) % count;
        trial->arm = trial->arms[arm];
        going = time_arm(trial, trial->timings[run * count + arm].seconds, error);
    }
    trial->arm = NULL;
    for (int kind = 0; going && kind < KINDS; kind++)
        going = time_one(trial, kind, error);
    return going;
}

/* A mistake in any shows before the first launch. */
static gboolean check_arms(Trial *trial, GError **error)
{
    for (char **arm = trial->arms; (trial->arm = *arm); arm++) {
        if (isnan(begin_trial(trial, error)))
            return FALSE;
    }
    return !isnan(begin_trial(trial, error));
}

static int compare_seconds(gconstpointer a, gconstpointer b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static JsonNode *summarize(const Trial *trial)
{
    g_autoptr(GString) out = g_string_new("{");
    g_autofree char *one_line = g_strdup(caveat);

    json_put_text(out, "path", reply_text(trial->app, "path"));
    json_put_int(out, "runs", trial->runs);
    json_put_int(out, "bytes", (gint64)reply_number(trial->app, "bytes"));
    json_put_int(out, "fetched_bytes", (gint64)trial->fetched_bytes);
    for (int kind = 0; kind < KINDS; kind++) {
        g_array_sort(trial->seconds[kind], compare_seconds);
        const double *sorted = (const double *)(void *)trial->seconds[kind]->data;
        guint count = trial->seconds[kind]->len;
        json_open(out, kind_names[kind], '{');
        json_put_real(out, "median_s", (sorted[(count - 1) / 2] + sorted[count / 2]) / 2);
        json_put_real(out, "min_s", sorted[0]);
        json_put_real(out, "max_s", sorted[count - 1]);
        json_close(out, '}');
    }
    if (trial->arms[0])
        arms_put_json(out, trial->arms, trial->timings, (guint)trial->runs);
    json_put_text(out, "caveat", g_strdelimit(one_line, "\n", ' '));
    json_close(out, '}');
    return json_from_string(out->str, NULL);
}

static void show_result(JsonNode *result)
{
    g_autoptr(Table) table = table_new("LAUNCH", ">MEDIAN", ">RANGE", NULL);
    double cold_s = reply_number(result, "cold.median_s");
    double penalty_s = cold_s - reply_number(result, "warm.median_s");
    double saved_s = cold_s - reply_number(result, "prefetched.median_s");

    for (int kind = 0; kind < KINDS; kind++) {
        JsonNode *times = reply_find(result, kind_names[kind]);
        table_cell(table, "%s", kind_names[kind]);
        table_cell(table, "%.3f s", reply_number(times, "median_s"));
        table_cell(table, "%.3f-%.3f s", reply_number(times, "min_s"),
                   reply_number(times, "max_s"));
    }
    printf("%s: %s fetched, %s of each kind\n", reply_text(result, "path"),
           SIZE(result, "fetched_bytes"), COUNT(result, "runs", "run"));
    table_print(table);
    if (reply_number(result, "fetched_bytes") == 0)
        puts("Nothing could be evicted, so no launch was cold. Is the program open already?");
    else if (reply_number(result, "cold.min_s") <= reply_number(result, "warm.max_s"))
        puts("A cold start is no slower here, within the noise, so there is little to gain.");
    else if (saved_s <= 0)
        printf("Prefetching removed none of a %.3f s cold-start penalty.\n", penalty_s);
    else
        printf("Prefetching removed %.0f%% of a %.3f s cold-start penalty.\n",
               100 * MIN(saved_s / penalty_s, 1), penalty_s);
    if (reply_find(result, "arms"))
        arms_show(result);
    printf("\n%s\n", caveat);
}

static gboolean check_ready(const CtlInvocation *invocation, JsonNode *status, GError **error)
{
    g_autofree char *program = g_find_program_in_path(invocation->arguments[0]);

    if (!program)
        return fail(error, "%s is not a program that can be run", invocation->arguments[0]);
    if (reply_flag(status, "dry_run"))
        return fail(error, "the daemon was started with --dry-run, so it fetches nothing");
    if (geteuid() != 0 && geteuid() != reply_number(status, "uid"))
        return fail(error, "permission denied: measure pauses the daemon, so use `sudo -E`; the "
                           "program still runs as you");
    return TRUE;
}

int measure_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *list = invocation->compared ? g_strjoinv(",", invocation->compared) : NULL;
    g_auto(GStrv) arms = g_strsplit(list ? list : "", ",", -1);
    int usual_runs = list ? DEFAULT_COMPARED_RUNS : DEFAULT_RUNS;
    int runs = invocation->runs ? invocation->runs : usual_runs;

    if (list && (g_strv_length(arms) < 2 || g_strv_contains((const char **)arms, "") || runs < 2)) {
        fail(&error, "--compare takes two ways to fetch or more, such as readahead,madvise, and "
                     "two runs or more");
        return command_line_refuse(invocation->command, error);
    }

    g_autoptr(JsonNode) status = client_ask(invocation, (const char *[]){"status", NULL}, &error);
    g_autofree char *name = naming_predict(invocation->arguments);
    g_autofree Timing *timings = g_new(Timing, (gsize)runs * g_strv_length(arms));
    Trial trial = {invocation,         name,
                   .runs = runs,       .arms = arms,
                   .timings = timings, .hears_execs = reply_flag(status, "sees_execs")};
    if (!status || !check_ready(invocation, status, &error))
        return client_complain(error);
    stopwatch_init(&trial.watch, invocation->arguments, invocation->settle_ms);
    for (int kind = 0; kind < KINDS; kind++)
        trial.seconds[kind] = g_array_new(FALSE, FALSE, sizeof(double));

    gboolean going = check_arms(&trial, &error) && train(&trial, !trial.hears_execs, &error);
    for (int run = 0; going && run < runs; run++)
        going = time_round(&trial, (guint)run, &error);
    /* If the daemon does not hear this, it ends the trial by itself. */
    tell(&trial, "end-trial", reply_text(trial.app, "path") ? reply_text(trial.app, "path") : "/");

    g_autoptr(JsonNode) result = going ? summarize(&trial) : NULL;
    for (int kind = 0; kind < KINDS; kind++)
        g_array_unref(trial.seconds[kind]);
    g_clear_pointer(&trial.app, json_node_unref);
    stopwatch_clear(&trial.watch);
    if (!going)
        return client_complain(error);
    (invocation->json ? print_json : show_result)(result);
    return EXIT_SUCCESS;
}
