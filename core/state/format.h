/* The state file's text: a version line, then one record a line, each with its section's name and
 * its own checksum, so that damage to one costs no other. See docs/state.md. The main thread reads
 * it at start, and the saving thread writes it. */
#pragma once

#include "util/section.h"

#define STATE_VERSION 1
#define STATE_MAX_BYTES ((guint64)512 << 20)

typedef struct {
    GHashTable *sections; /* name -> Section */
    guint version;        /* 0 if the first line is damaged */
    guint damaged;        /* stretches of text that held no sound record */
    guint64 records;      /* sound ones */
    gint64 expected;      /* how many the last line says there were, or -1 if it is lost */
    guint64 first_damaged_line;
    const char *excess; /* a limit that cost records, as a phrase, or NULL */
} Parsed;

/* FALSE with errno set. */
gboolean state_write(int fd, GHashTable *sections);

/* Reads to the end. If the version is newer than ours, only that is filled in. */
gboolean state_parse(int fd, Parsed *parsed, GError **error);
void parsed_clear(Parsed *parsed);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Parsed, parsed_clear)
