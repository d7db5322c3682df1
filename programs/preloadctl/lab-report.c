#include <stdio.h>

#include "lab/report/report.h"
#include "programs/preloadctl/lab.h"
#include "programs/preloadctl/table.h"

/* Texts in the report are inert already: the JSON writer sees to that. */
void report_print(JsonNode *report)
{
    JsonObject *object = JSON_NODE_HOLDS_OBJECT(report) ? json_node_get_object(report) : NULL;
    g_autoptr(GPtrArray) sheets = report_sheets(object);
    g_autoptr(GPtrArray) notes = report_notes(object);
    g_autofree char *summary = report_summary(object);

    puts(summary);
    for (guint i = 0; i < sheets->len; i++) {
        const Sheet *sheet = sheets->pdata[i];
        const char *const *headers = sheet->headers;
        g_autoptr(Table) table =
            table_new(headers[0], headers[1], headers[2], headers[3], headers[4], headers[5],
                      headers[6], headers[7], headers[8], headers[9], NULL);

        for (guint j = 0; j < sheet->cells->len; j++)
            table_cell(table, "%s", (const char *)sheet->cells->pdata[j]);
        printf("\n%s%s%s\n", BOLD, sheet->title, PLAIN);
        table_print(table);
    }
    for (guint i = 0; i < notes->len; i++)
        printf("%s%s\n", i == 0 ? "\n" : "", (const char *)notes->pdata[i]);
}
