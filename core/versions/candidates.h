/* The other versions of one name in a folder, and whether each may take its place.
 * docs/updates.md gives the rules. It belongs to one worker. */
#pragma once

#include "fetch/job.h"
#include "versions/folders.h"

typedef enum {
    STANDING_NONE,
    STANDING_IF_GONE, /* it takes the place only of something that is no longer there */
    STANDING_NEWER,
    STANDING_LINKED,
} Standing;

typedef struct {
    char *path;
    FileFacts facts;
    Standing standing;
} Candidate;

/* What is being looked for. */
typedef struct {
    Folders *folders;
    const Job *job;  /* the app's files and names */
    uid_t sole_user; /* of the app, or UID_UNKNOWN */
    double since_s;  /* the Unix time at which the old version was last known to be in use */
    gboolean is_program;
    gboolean takes_newer_hash;
    const char *layers;   /* a folder in which any newer layer that has the file will do, or NULL */
    const char *launched; /* if set, the only path that the search may lead to */
    GPtrArray *targets;   /* where the app's own links lead since they changed; NULL until needed */
} Search;

/* An array of Candidate, the best first. `is_file` says that the name is a regular file's, and
 * not a folder's. `has_moved` says that the folder is itself part of a new version. */
GArray *candidates_find(Search *search, const char *folder, const char *name, gboolean is_file,
                        gboolean has_moved);
