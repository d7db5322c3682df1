/* Which of a launch's uses are evidence about its app. An app's own files recur, so one sighting is
 * enough for them. A person's data, and an app that a launcher was asked to run, do not. For the
 * main thread. */
#pragma once

#include "catalog/observation.h"

typedef struct Evidence Evidence;

/* The file's owner, or UID_UNKNOWN. It must not block. */
typedef uid_t (*OwnerFunc)(const char *path);

/* `program` is the name of the launch's app. With no `owner_of`, as in a replay, the uses are taken
 * at their word. A private launch was started by an app of apps.never, and may be handling its
 * secrets: only installed and mapped files are learned from it. */
Evidence *evidence_new(Observation *observation, const char *program, OwnerFunc owner_of,
                       gboolean is_private);
void evidence_free(Evidence *evidence);

/* A word of the command line that began the launch. Only hashes are kept. */
void evidence_add_argument(Evidence *evidence, guint64 position, const char *word);
/* Whether an argument names this file or program. */
gboolean evidence_was_given(const Evidence *evidence, const char *path);

/* A process of the launch has become another program. Its name is noted as looked up. */
void evidence_add_helper(Evidence *evidence, const char *program, pid_t pid, uid_t uid);
/* Notes who made a use: `program` is a helper, or else counts as the launch's own. */
void evidence_note_use(Evidence *evidence, FileUse *use, const char *program, pid_t pid,
                       gboolean is_read);
/* The process turned out to be no part of the launch. Takes back the files of that name, what the
 * program has used, and what only `pid` has used, if that is not 0. `program` may be NULL. */
void evidence_take_back(Evidence *evidence, const char *program, pid_t pid);

/* Gives each file its verdict. Unless it is only a preview, the app then remembers what it has now
 * seen once. */
void evidence_weigh(Evidence *evidence, const Catalog *catalog, App *app, gboolean is_preview);
