/* Which app a process is. Every scanner asks here, so that they all agree. */
#pragma once

#include "view.h"

/* How much of a command line is looked at. Long class paths come before `-jar`. */
#define IDENTITY_ARGUMENT_BYTES 4096

typedef struct {
    const char *program; /* the executable's host path */
    uid_t program_owner;
    uid_t uid;
    const char *comm;
    char *const *arguments;
    const char *directory; /* the working directory, in the process's own form; may be NULL */
} Invocation;

/* The script, module or Windows program that is being run, or else the program. */
char *identity_name(View *view, const Invocation *invocation);

/* The same from /proc. NULL if the process is gone, is not ours to inspect, or runs a program
 * that the host cannot see. */
char *identity_read(View *view, const ProcStat *status, uid_t uid);

/* The real user of the process, or PROC_NO_UID. `parent` may be NULL. */
uid_t identity_read_uid(const View *view, pid_t *parent);
