#include "programs/preloadctl/history.h"

#include <math.h>
#include <stdlib.h>

#include "lab/report/chart.h"
#include "lab/report/report.h"
#include "lab/report/table.h"
#include "programs/preloadctl/show-apps.h"
#include "programs/preloadctl/subcommand.h"
#include "util/json.h"
#include "util/text.h"

/* Disks that seek faster than this are SSDs, on which a cold start takes a fraction of a second. */
#define FAST_SEEK_S 0.0004
#define LEAST_DAYS 14
#define MAX_APPS 25

static const struct {
    const char *member, *title, *remedy;
} misses[] = {
    {"missed.first", "First launch", "A profile helps the first launch too."},
    {"missed.unforeseen", "Not foreseen, or no room",
     "It was fetched as it started. `preloadctl always APP` keeps an app warm."},
    {"missed.evicted", "Fetched, and evicted again", "Memory was short, or model.hold is off."},
    {"missed.not_fetched", "Not fetched",
     "Fetching was paused, or no scanner heard the exec: see `preloadctl doctor`."},
};

/* ---- In words ---- */

static char *format_saved(double seconds)
{
    if (fabs(seconds) >= 7200)
        return g_strdup_printf("%.1f h", seconds / 3600);
    if (fabs(seconds) >= 600)
        return g_strdup_printf("%.0f min", seconds / 60);
    return g_strdup_printf("%.*f s", fabs(seconds) < 10, fabs(seconds) < 0.05 ? 0 : seconds);
}

char *history_summary(JsonNode *status)
{
    g_autofree char *today = format_saved(reply_number(status, "savings.today.saved_s"));
    g_autofree char *all = format_saved(reply_number(status, "savings.total.saved_s"));
    double seek_s = reply_number(status, "savings.seek_s");

    return g_strdup_printf(
        "Saved about %s today and %s in all, over %s. Those were spared reading %s. For that it "
        "has read %s, and holds %s of memory.%s",
        today, all, COUNT(status, "savings.total.launches", "launch"),
        SIZE(status, "savings.total.avoided_bytes"), SIZE(status, "savings.total.read_bytes"),
        SIZE(status, "held_bytes"),
        seek_s > 0 && seek_s < FAST_SEEK_S ? " This disk is fast, so the gain is small." : "");
}

static gboolean has_beaten(JsonNode *scores, const char *label, const char *other)
{
    REPLY_FOREACH (scores, "pairs", pair) {
        if (g_strcmp0(reply_text(pair, "advised"), label) == 0 &&
            (g_str_equal(reply_text(pair, "a"), other) ||
             g_str_equal(reply_text(pair, "b"), other)))
            return TRUE;
    }
    return FALSE;
}

static gboolean is_shadow(const Entrant *entrant)
{
    return reply_flag(entrant->scores, "shadow");
}

/* The configuration with the shadow in the place of the drivers that forecast launches. NULL unless
 * it has clearly beaten each of those. */
static char *describe_switch(JsonNode *scores, const GArray *entrants, const Entrant *shadow)
{
    g_autoptr(GString) drivers = g_string_new(shadow->label);
    g_autoptr(GString) shadows = g_string_new(NULL);

    for (guint i = 0; i < entrants->len; i++) {
        const Entrant *other = &g_array_index(entrants, Entrant, i);
        if (other->baseline || other == shadow)
            continue;
        if (!is_shadow(other) && other->ranks && !has_beaten(scores, shadow->label, other->label))
            return NULL;
        GString *list = is_shadow(other) || other->ranks ? shadows : drivers;
        g_string_append_printf(list, "%s%s", list->len ? ", " : "", other->label);
    }
    return g_strdup_printf("{predictors: [%s], shadow: [%s]}", drivers->str, shadows->str);
}

/* Sets `label` too. Of several such shadows, the one with the most hits. */
static char *find_better_shadow(JsonNode *scores, char **label)
{
    g_autoptr(GArray) entrants = report_entrants(scores);
    char *line = NULL;
    double best = 0;

    for (guint i = 0; i < entrants->len; i++) {
        const Entrant *entrant = &g_array_index(entrants, Entrant, i);
        double hits = reply_figure(entrant->scores, "hit_at.3");
        gboolean has_won = FALSE;

        for (guint j = 0; j < entrants->len; j++)
            has_won |=
                has_beaten(scores, entrant->label, g_array_index(entrants, Entrant, j).label);
        char *found = has_won && is_shadow(entrant) && hits > best
                          ? describe_switch(scores, entrants, entrant)
                          : NULL;
        if (!found)
            continue;
        best = hits;
        g_free(line);
        g_free(*label);
        line = found;
        *label = g_strdup(entrant->label);
    }
    return line;
}

/* ---- The report ---- */

typedef struct {
    JsonNode *status, *history;
    char *summary;
    char *better_shadow, *switch_line; /* NULL if there is none */
} Account;

#define SWITCH_ADVICE                                                                              \
    "The shadow %s has clearly foreseen more launches. To switch to it, put this line in a file "  \
    "of preload.yaml.d, and run `preloadctl reload`:"

/* Days come newest first. Those before the first with anything are left out. */
static guint count_days(JsonNode *history)
{
    guint count = reply_length(history, "days");

    while (count > LEAST_DAYS &&
           reply_number(reply_element(history, "days", count - 1), "launches") == 0)
        count--;
    return count;
}

static double count_misses(JsonNode *saving)
{
    double count = 0;

    for (guint i = 0; i < G_N_ELEMENTS(misses); i++)
        count += reply_number(saving, misses[i].member);
    return count;
}

/* What all programs of one app have saved. */
typedef struct {
    const char *name;
    double saved_s, avoided_bytes, launches, misses;
} AppSaving;

static int compare_savings(gconstpointer first, gconstpointer second)
{
    double difference = ((const AppSaving *)second)->saved_s - ((const AppSaving *)first)->saved_s;

    return (difference > 0) - (difference < 0);
}

/* Those that have saved most, in that order. An app that ran once and got no help is left out. */
static GArray *sum_apps(JsonNode *history)
{
    g_autoptr(GPtrArray) groups = reply_group_rows(history, "apps");
    GArray *apps = g_array_new(FALSE, FALSE, sizeof(AppSaving));

    for (guint i = 0; i < groups->len; i++) {
        const GPtrArray *rows = groups->pdata[i];
        AppSaving app = {reply_app_name(rows->pdata[0])};
        for (guint j = 0; j < rows->len; j++) {
            app.saved_s += reply_number(rows->pdata[j], "saved_s");
            app.avoided_bytes += reply_number(rows->pdata[j], "avoided_bytes");
            app.launches += reply_number(rows->pdata[j], "launches");
            app.misses += count_misses(rows->pdata[j]);
        }
        if (app.launches > 1 || app.avoided_bytes > 0 || app.saved_s != 0)
            g_array_append_val(apps, app);
    }
    g_array_sort(apps, compare_savings);
    return g_array_set_size(apps, MIN(apps->len, MAX_APPS));
}

static void add_figures(Table *table, const AppSaving *app)
{
    table_take(table, text_size((guint64)app->avoided_bytes));
    table_cell(table, "%.0f", app->launches);
    table_cell(table, "%.0f", app->misses);
}

static double sum_days(JsonNode *history, const char *member)
{
    double sum = 0;

    REPLY_FOREACH (history, "days", day)
        sum += reply_number(day, member);
    return sum;
}

static void put_days(GString *out, JsonNode *history)
{
    guint count = count_days(history);
    Chart chart = {"Seconds saved by day", {"", -0.6, count - 0.4}, {"seconds", 0, 1}};
    g_autoptr(GArray) points = g_array_new(FALSE, FALSE, sizeof(Point));

    for (guint i = 0; i < count; i++) {
        JsonNode *day = reply_element(history, "days", count - 1 - i);
        Point point = {i, MAX(reply_number(day, "saved_s"), 0)};

        g_array_append_val(points, point);
        chart.y.most = MAX(chart.y.most, point.y);
        if ((count - 1 - i) % (count > 28 ? 14 : 7) == 0)
            axis_add_tick(&chart.x, i, reply_text(day, "date") + strlen("2024-"));
    }
    axis_add_round_ticks(&chart.y, 1);
    chart_begin(out, &chart);
    chart_bars(out, &chart, points, "c0");
    chart_end(out);
}

static void put_apps(GString *out, JsonNode *history)
{
    g_autoptr(Table) table =
        table_new("<app", ">saved", ">reads avoided", ">launches", ">missed", NULL);
    g_autoptr(GArray) apps = sum_apps(history);
    double most_s = 1e-3;

    table->title = g_strdup("By app, in all");
    table->id = "apps";
    for (guint i = 0; i < apps->len; i++) {
        const AppSaving *app = &g_array_index(apps, AppSaving, i);

        most_s = MAX(most_s, app->saved_s);
        table_cell(table, "%s", app->name);
        table_take(table, format_saved(app->saved_s));
        table_add_meter(table, app->saved_s / most_s);
        add_figures(table, app);
    }
    table_append_html(out, table);
}

static void put_misses(GString *out, JsonNode *history)
{
    g_autoptr(Table) table = table_new("why", ">launches", "<what to know", NULL);

    table->title = g_strdup_printf("What was missed, of %.0f launches in these weeks",
                                   sum_days(history, "launches"));
    for (guint i = 0; i < G_N_ELEMENTS(misses); i++) {
        table_cell(table, "%s", misses[i].title);
        table_cell(table, "%.0f", sum_days(history, misses[i].member));
        table_cell(table, "%s", misses[i].remedy);
    }
    table_append_html(out, table);
}

static void render_page(const Account *account, GString *out)
{
    report_begin_page(out, "preload report");
    html_append(out, "<p>%s</p>\n", account->summary);
    if (account->better_shadow)
        html_append(out, "<p>" SWITCH_ADVICE "</p><pre>%s</pre>\n", account->better_shadow,
                    account->switch_line);
    g_string_append(out, "<div class=\"charts\">\n");
    put_days(out, account->history);
    g_string_append(out, "</div>\n");
    put_apps(out, account->history);
    put_misses(out, account->history);
    g_string_append(out, "<h2>How to read this</h2>\n"
                         "<p>The seconds are an estimate, from the speed that was measured for "
                         "each disk. What was cached anyway earns nothing, and what was fetched in "
                         "vain is subtracted.</p>\n"
                         "<p>The memory that systemd shows for the service is nearly all cache, "
                         "which the kernel takes back whenever a program needs it.</p>\n"
                         "</body></html>\n");
}

static void print_text(const Account *account)
{
    g_autoptr(Table) apps =
        table_new(">SAVED", ">READS AVOIDED", ">LAUNCHES", ">MISSED", "APP", NULL);
    g_autoptr(GArray) savings = sum_apps(account->history);
    g_autoptr(Table) causes = table_new(">MISSED", "WHY", NULL);

    for (guint i = 0; i < savings->len; i++) {
        const AppSaving *app = &g_array_index(savings, AppSaving, i);
        table_take(apps, format_saved(app->saved_s));
        add_figures(apps, app);
        table_cell(apps, "%s", app->name);
    }
    for (guint i = 0; i < G_N_ELEMENTS(misses); i++) {
        table_cell(causes, "%.0f", sum_days(account->history, misses[i].member));
        table_cell(causes, "%s", misses[i].title);
    }
    print_paragraph(account->summary);
    table_print(apps);
    putchar('\n');
    table_print(causes);
    if (account->better_shadow)
        printf("\n" SWITCH_ADVICE "\n  %s\n", account->better_shadow, account->switch_line);
}

static gboolean write_page(const Account *account, const char *path, GError **error)
{
    g_autoptr(Output) output = output_open(path, NULL, error);
    g_autoptr(GString) page = g_string_new(NULL);

    if (!output)
        return FALSE;
    render_page(account, page);
    output_write(output, page);
    return output_commit(output, error);
}

int history_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(JsonNode) status = client_ask(invocation, (const char *[]){"status", NULL}, &error);
    g_autoptr(JsonNode) history =
        status ? client_ask(invocation, (const char *[]){"history", NULL}, &error) : NULL;
    g_autoptr(JsonNode) scores =
        history ? client_ask(invocation, (const char *[]){"compare", NULL}, &error) : NULL;

    if (!scores)
        return client_complain(error);
    g_autofree char *summary = history_summary(status);
    g_autofree char *label = NULL;
    g_autofree char *line = find_better_shadow(scores, &label);
    Account account = {status, history, summary, label, line};

    if (invocation->html && !write_page(&account, invocation->html, &error))
        return client_complain(error);
    json_object_set_string_member(json_node_get_object(history), "better_shadow", label);
    json_object_set_string_member(json_node_get_object(history), "switch", line);
    if (invocation->json)
        print_json(history);
    else if (!invocation->html)
        print_text(&account);
    return EXIT_SUCCESS;
}
