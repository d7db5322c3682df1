#include "ctl/measure.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "ctl/stopwatch.h"
#include "ctl/table.h"
#include "fetch/access.h"
#include "util/error.h"
#include "util/json.h"

/* As many as the daemon needs to tell what is usual from what is not. */
#define TRAINING_LAUNCHES 3
#define LEARN_POLL_US 100000
#define LEARN_POLLS 30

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
    const Invocation *invocation;
    JsonNode *app; /* the daemon's explanation, with files */
    GArray *seconds[KINDS];
    double fetched_bytes;
} Trial;

static gboolean launch(const Trial *trial, double hold_s, double *seconds, GError **error)
{
    return stopwatch_run(trial->invocation->arguments, trial->invocation->settle_ms, hold_s,
                         seconds, error);
}

static JsonNode *ask(const Trial *trial, const char *command, const char *extra, GError **error)
{
    return client_ask_about(trial->invocation, command, trial->invocation->arguments[0], extra,
                            error);
}

static gboolean tell(const Trial *trial, const char *command, GError **error)
{
    g_autoptr(JsonNode) reply =
        client_ask(trial->invocation, (const char *[]){command, NULL}, error);

    return reply != NULL;
}

static gboolean refresh(Trial *trial, GError **error)
{
    g_clear_pointer(&trial->app, json_node_unref);
    trial->app = ask(trial, "explain", "files", error);
    return trial->app != NULL;
}

/* Launches the program until the daemon has learned it. `hold_s` gives a scan time to see it. */
static gboolean train(Trial *trial, double hold_s, GError **error)
{
    double seconds = 0;

    if (!refresh(trial, error))
        return FALSE;
    for (int run = 0; run < TRAINING_LAUNCHES; run++) {
        double before = reply_number(trial->app, "footprint.launches");
        if (before >= TRAINING_LAUNCHES)
            break;
        if (!launch(trial, hold_s, &seconds, error))
            return FALSE;
        for (int i = 0; i < LEARN_POLLS && reply_number(trial->app, "footprint.launches") == before;
             i++) {
            g_usleep(LEARN_POLL_US);
            if (!refresh(trial, error))
                return FALSE;
        }
    }
    if (!reply_flag(trial->app, "tracked"))
        return fail(error, "%s is not tracked: %s", reply_text(trial->app, "path"),
                    reply_text(trial->app, "reason"));
    return TRUE;
}

static void evict_file(const char *uri)
{
    g_autofree char *path = uri ? g_filename_from_uri(uri, NULL, NULL) : NULL;
    struct stat status;
    int found = path ? access_look_up(path, FALSE, &status) : -1;

    if (found < 0)
        return;
    int fd = access_open(found, &status);
    close(found);
    if (fd >= 0) {
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
        close(fd);
    }
}

static gboolean time_one(Trial *trial, int kind, GError **error)
{
    double seconds = 0;

    for (guint i = 0; kind != WARM && i < reply_length(trial->app, "files"); i++) {
        JsonNode *file = reply_element(trial->app, "files", i);
        if (reply_number(file, "bytes") > 0)
            evict_file(reply_text(file, "uri"));
    }
    if (kind == PREFETCHED) {
        g_autoptr(JsonNode) reply = ask(trial, "warm", NULL, error);
        if (!reply)
            return FALSE;
        trial->fetched_bytes = reply_number(reply, "fetched_bytes");
    }
    if (!launch(trial, 0, &seconds, error))
        return FALSE;
    g_array_append_val(trial->seconds[kind], seconds);
    return TRUE;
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
    json_put_int(out, "runs", trial->invocation->runs);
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
    json_put_text(out, "caveat", g_strdelimit(one_line, "\n", ' '));
    json_close(out, '}');
    return json_from_string(out->str, NULL);
}

static void show_result(JsonNode *result)
{
    g_autoptr(Table) table = table_new("LAUNCH", ">MEDIAN", ">RANGE", NULL);
    double cold_s = reply_number(result, "cold.median_s");
    double penalty_s = cold_s - reply_number(result, "warm.median_s");

    for (int kind = 0; kind < KINDS; kind++) {
        JsonNode *times = reply_find(result, kind_names[kind]);
        table_cell(table, "%s", kind_names[kind]);
        table_cell(table, "%.3f s", reply_number(times, "median_s"));
        table_cell(table, "%.3f-%.3f s", reply_number(times, "min_s"),
                   reply_number(times, "max_s"));
    }
    printf("%s: %s fetched, %.0f runs each\n", reply_text(result, "path"),
           SIZE(result, "fetched_bytes"), reply_number(result, "runs"));
    table_print(table);
    if (reply_number(result, "cold.min_s") <= reply_number(result, "warm.max_s"))
        puts("A cold start is no slower here, within the noise, so there is little to gain.");
    else
        printf("Prefetching removed %.0f%% of a %.3f s cold-start penalty.\n",
               100 * (cold_s - reply_number(result, "prefetched.median_s")) / penalty_s, penalty_s);
    printf("\n%s\n", caveat);
}

static double find_hold_s(JsonNode *status)
{
    /* Only root's scanners see a launch as it happens. */
    return reply_number(status, "uid") == 0 ? 0 : reply_number(status, "cycle_s") + 0.5;
}

int measure_run(const Invocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(JsonNode) status = client_ask(invocation, (const char *[]){"status", NULL}, &error);
    Trial trial = {.invocation = invocation};

    stopwatch_catch_interrupts();
    /* Or the daemon would fetch during the cold launches. */
    if (!status || !tell(&trial, "pause", &error))
        return client_complain(error);

    for (int kind = 0; kind < KINDS; kind++)
        trial.seconds[kind] = g_array_new(FALSE, FALSE, sizeof(double));
    gboolean going = train(&trial, find_hold_s(status), &error);
    for (int run = 0; going && run < invocation->runs * KINDS; run++)
        going = time_one(&trial, run % KINDS, &error);
    if (!reply_flag(status, "paused"))
        going &= tell(&trial, "resume", going ? &error : NULL);

    g_autoptr(JsonNode) result = going ? summarize(&trial) : NULL;
    for (int kind = 0; kind < KINDS; kind++)
        g_array_unref(trial.seconds[kind]);
    g_clear_pointer(&trial.app, json_node_unref);
    if (!going)
        return client_complain(error);
    (invocation->json ? print_json : show_result)(result);
    return EXIT_SUCCESS;
}
