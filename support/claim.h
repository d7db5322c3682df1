/* Checks what a process claims about itself. It can write anything into its arguments, so a path
 * there counts only if it leads to something that the process could have run.
 *
 * The main thread calls these. They reach files only through the View, and have no side effects. */
#pragma once

#include "view.h"

typedef struct {
    const char *program; /* the executable's host path */
    uid_t program_owner;
    uid_t uid;
    const char *comm;
    char *const *arguments;
    const char *directory; /* the working directory, in the process's own form; may be NULL */
    const char *executed;  /* the name that was given to execve(); may be NULL */
} Invocation;

typedef struct {
    View *view;
    const Invocation *invocation;
} Claimant;

/* The host path of the regular file or the folder that the process means by `name`, or NULL if it
 * may not run that. A folder's path ends in a slash. `facts` may be NULL. */
char *claim_find(const Claimant *claimant, const char *name, FileFacts *facts);

/* The same for a regular file alone, and for a folder alone. */
char *claim_find_file(const Claimant *claimant, const char *name);
char *claim_find_folder(const Claimant *claimant, const char *name);

/* Whether `folder` has such a file or folder in it. */
gboolean claim_folder_has(const Claimant *claimant, const char *folder, const char *name);

/* The start of a local regular file that the process may read, with a NUL added, or NULL. */
char *claim_read_file(const Claimant *claimant, const char *name, gsize limit_bytes);

/* A variable of the environment with which the process started, or NULL. */
char *claim_getenv(const Claimant *claimant, const char *variable);

/* The words of the process's "cmdline" or "environ". The list is empty if it has gone. */
GStrv claim_read_words(const View *view, const char *name, gsize limit_bytes);
