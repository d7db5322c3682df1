/* Decides which app a process is. Every scanner asks here, so that they all agree.
 *
 * The main thread calls these. They reach files only through the View and have no side effects, so
 * a scanner may ask again once a lookup that would have blocked has been done elsewhere. */
#pragma once

#include "claim.h"

/* How much of a command line a scanner has to pass. The rest is read only if it is needed. */
#define IDENTITY_ARGUMENT_BYTES 4096

/* The name, as in appname.h, of what a runtime has been asked to run, or else the program. */
char *identity_name(View *view, const Invocation *invocation);

/* The same from /proc. NULL if the process is gone, is not ours to inspect, or runs a program
 * that the host cannot see. */
char *identity_read(View *view, const ProcStat *status, uid_t uid);

/* The real user of the process, or PROC_NO_UID. `parent` may be NULL. */
uid_t identity_read_uid(const View *view, pid_t *parent);
