/* The other versions of one name in a folder, and how good a claim each has to take its place.
 * docs/updates.md gives the rules. It belongs to one worker. */
#pragma once

#include "fetch/job.h"
#include "versions/folders.h"

typedef enum {
    CLAIM_NONE,
    CLAIM_IF_GONE, /* it takes the place only of something that is no longer there */
    CLAIM_NEWER,
    CLAIM_LINKED,
} Claim;

typedef struct {
    char *path;
    FileFacts facts;
    Claim claim;
} Rival;

/* What is being looked for. */
typedef struct {
    Folders *folders;
    const Job *job;  /* the app's files and names */
    uid_t sole_user; /* of the app, or UID_UNKNOWN */
    double since_s;  /* the Unix time at which the old version was last known to be in use */
    gboolean is_program;
    gboolean takes_newer_hash;
    const char *launched; /* if set, the only path that the search may lead to */
    GPtrArray *targets;   /* where the app's own links lead since they changed; NULL until needed */
} Search;

/* An array of Rival, the best claim first. `is_file` says that the name is a regular file's, and
 * not a folder's. `has_moved` says that the folder is itself part of a new version. */
GArray *rivals_find(Search *search, const char *folder, const char *name, gboolean is_file,
                    gboolean has_moved);
