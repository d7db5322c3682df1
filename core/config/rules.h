/* What the rules of the configuration match. Apps and files go by paths with no link in them, so a
 * rule is first turned into all that its writer may have meant. */
#pragma once

#include <glib.h>

/* Thesis 5.2.3: the first matching prefix wins, "!" rejects, and no match accepts. A * stands for
 * any part of one name. */
gboolean prefix_accepts(char *const *rules, const char *path);

/* Whether one of apps.always or apps.never names the app. */
gboolean app_list_matches(char *const *patterns, const char *app);

/* These look at the disk, to follow links. */
GStrv rules_expand_prefixes(char *const *written);
GStrv rules_expand_patterns(char *const *written);
GStrv rules_expand_mount_points(char *const *written);
