/* A survey finds where updates have put one app's program and files. The main thread fills it in,
 * and it belongs to a worker while it runs. */
#pragma once

#include "fetch/access.h"
#include "fetch/job.h"

typedef struct {
    char *program;  /* the file or folder in the app's name; NULL if that is no path */
    char *launched; /* a program with the same stem that is starting, or NULL */
    /* If its stem differs: the one folder in which the two names do, the app's first. */
    char *folders[2];
    uid_t uid; /* with whose rights the program is looked for */
    uid_t sole_user;
    GArray *users; /* uid_t: who would be shown its new name; none for a container's app */
    gboolean is_launched_by_sole_user;
    gboolean is_starting; /* under its present name, which so needs no search */
    /* Unix times at which the program, and the files, were last known to be in use. */
    double program_since_s, files_since_s;
    GPtrArray *mounts;
    int watch_fd;

    /* The rest are results. */
    gboolean has_run;
    char *new_program;          /* or NULL */
    gboolean is_beside;         /* it does not replace the old one, as far as can be told */
    gboolean has_found_missing; /* a file that was missing is there now */
    GHashTable *paths;          /* old -> new, for each file and name that has moved */
    GHashTable *resized; /* the set of those old paths whose large file has changed in size */
    GArray *watches;     /* int: inotify's, on the folders in which the next update would show */
    double cpu_s;
} Survey;

Survey *survey_new(GPtrArray *mounts, int watch_fd);
void survey_free(Survey *survey);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Survey, survey_free)

/* A Job.task. The job has the app's files and names, and its data is the Survey. */
void survey_run(Job *job, Users *users);
