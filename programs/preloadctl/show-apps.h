/* Shows apps as people know them, from replies that have a row for each program. */
#pragma once

#include "programs/preloadctl/client.h"

/* The name in the menu, or else the path, of a row or reply. NULL if it has neither. */
const char *reply_app_name(JsonNode *row);

/* The rows of each app, in arrays of JsonNode, by each app's first row. Its leader comes first. */
GPtrArray *reply_group_rows(JsonNode *reply, const char *member);

void show_apps(JsonNode *rows);
void show_apps_and_programs(JsonNode *rows);
