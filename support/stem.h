/* Finds the version in a name. The stem is the name without it, which two versions of one thing
 * share. It makes no system call, so any thread may use it. */
#pragma once

#include <glib.h>

#define STEM_MARK '#'

/* From the weakest sign of a version to the strongest. */
typedef enum {
    VERSION_NONE,
    VERSION_NUMBER, /* 12, or app-12, which may as well be another thing */
    VERSION_DOTTED, /* app-1.2, or python3.11 */
    VERSION_HASH,
} VersionKind;

/* Takes a name or a whole path, and puts STEM_MARK in the place of each version. `kind` gets the
 * strongest of them, and may be NULL. */
char *stem_of(const char *text, VersionKind *kind);

VersionKind stem_kind(const char *text);
/* Never 0. */
guint stem_hash(const char *text);
gboolean stem_is_shared(const char *first, const char *second);
