#include "programs/preloadctl/show-apps.h"

#include <stdio.h>

#include "lab/report/table.h"

const char *reply_app_name(JsonNode *row)
{
    return reply_text(row, reply_text(row, "title") ? "title" : "path");
}

static gboolean has_role(JsonNode *row, const char *role)
{
    return g_strcmp0(reply_text(row, "role"), role) == 0;
}

GPtrArray *reply_group_rows(JsonNode *reply, const char *member)
{
    g_autoptr(GHashTable) by_id = g_hash_table_new(NULL, NULL);
    GPtrArray *groups = g_ptr_array_new_with_free_func((GDestroyNotify)g_ptr_array_unref);

    REPLY_FOREACH (reply, member, row) {
        gpointer id = GUINT_TO_POINTER((guint)reply_number(row, "group"));
        GPtrArray *rows = g_hash_table_lookup(by_id, id);
        if (!rows) {
            g_hash_table_insert(by_id, id, rows = g_ptr_array_new());
            g_ptr_array_add(groups, rows);
        }
        g_ptr_array_insert(rows, reply_number(row, "id") == reply_number(row, "group") ? 0 : -1,
                           row);
    }
    return groups;
}

/* `rows` are those of the programs that the line stands for. */
static void add_line(Table *table, JsonNode *const *rows, guint count, const char *size_member)
{
    JsonNode *likeliest = rows[0];
    gboolean is_running = FALSE;

    for (guint i = 0; i < count; i++) {
        is_running |= reply_flag(rows[i], "running");
        if (reply_number(rows[i], "probability") > reply_number(likeliest, "probability"))
            likeliest = rows[i];
    }
    table_cell(table, "%s", is_running ? "running" : PERCENT(likeliest, "probability"));
    table_cell(table, "%.0f", reply_number(rows[0], "starts"));
    table_cell(table, "%s", SIZE(rows[0], size_member));
}

static void print_apps(JsonNode *reply, gboolean with_programs)
{
    g_autoptr(Table) table = table_new(">PROBABILITY", ">STARTS", ">SIZE", "APP", NULL);
    g_autoptr(GPtrArray) groups = reply_group_rows(reply, NULL);
    gboolean has_login = FALSE;
    gboolean has_menu = FALSE;
    guint left_out = 0;

    REPLY_FOREACH (reply, NULL, row) {
        has_login |= has_role(row, "login");
        has_menu |= has_role(row, "app") && reply_text(row, "title");
    }
    for (guint i = 0; i < groups->len; i++) {
        const GPtrArray *group = groups->pdata[i];
        JsonNode *const *rows = (JsonNode *const *)group->pdata;
        /* On a server, the services are the apps. */
        if (has_login && has_menu && !with_programs && !reply_text(rows[0], "title") &&
            (has_role(rows[0], "shared") || !reply_flag(rows[0], "awaited"))) {
            left_out += group->len;
            continue;
        }
        add_line(table, rows, group->len, "group_bytes");
        table_cell(table, "%s", reply_app_name(rows[0]));
        for (guint j = 0;
             with_programs && (group->len > 1 || reply_text(rows[0], "title")) && j < group->len;
             j++) {
            add_line(table, &rows[j], 1, "bytes");
            table_cell(table, "  %s", reply_text(rows[j], "path"));
        }
    }
    if (groups->len > 0)
        table_print(table);
    else
        puts("No apps are known yet.");
    if (left_out > 0)
        printf("\n--verbose adds each app's programs, and services and shared helpers (%u).\n",
               left_out);
}

void show_apps(JsonNode *rows)
{
    print_apps(rows, FALSE);
}

void show_apps_and_programs(JsonNode *rows)
{
    print_apps(rows, TRUE);
}
