/* A list of records: what a predictor, or a part of the core, keeps in the state file. A section
 * belongs to one thread at a time: the main thread fills it, and the saving thread writes it. */
#pragma once

#include <glib.h>

#include "records.h"

/* Of a tag and its values, encoded. */
#define STATE_MAX_RECORD_BYTES ((gsize)1 << 20)

/* Holds the history from preload 0.6.4 until a predictor with PRELOAD_PREDICTOR_IMPORTS takes it.
 */
#define IMPORTED_SECTION "core:imported"

typedef struct {
    char *plugin;      /* whose records these are */
    GString *lines;    /* one encoded record a line */
    GArray *fractions; /* the doubles that section_draft() has left out of them */
} Section;

typedef gboolean (*RecordFunc)(void *data, const char *tag, const struct preload_value *values,
                               size_t count);

Section *section_new(const char *plugin);
void section_free(Section *section);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Section, section_free)

/* An empty table of name -> Section. */
GHashTable *sections_new(void);

void section_add(Section *section, const char *tag, const struct preload_value *values,
                 size_t count);

/* The same in a tenth of the time, for a record with no text. Its fractions are left for
 * section_finish(), on any thread, which must come before the lines are read. */
void section_draft(Section *section, const char *tag, const struct preload_value *values,
                   size_t count);
void section_finish(Section *section);

/* Calls `visit` for each record in order, and returns how many it refused. */
guint section_foreach(const Section *section, RecordFunc visit, void *data);

/* Drops the records for which `keep` is FALSE, and returns how many those were. */
guint section_filter(Section *section, RecordFunc keep, void *data);

/* Splits a line in place and passes it to `visit`. FALSE if it is malformed or refused. */
gboolean record_decode(char *line, RecordFunc visit, void *data);
