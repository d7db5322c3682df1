/* A traced process's way from the names it uses and the inodes it reads to host paths. Forked
 * copies share one, until they exec. */
#pragma once

#include "events.h"
#include "view.h"

#include <preload-plugin.h>

/* What all processes have in common. */
typedef struct {
    const struct preload_host *host;
    const HostFs *hostfs;
    gboolean reports_opens; /* in place of the ranges that an older kernel cannot tell */
} Context;

typedef struct Places Places;

/* Takes the view over. */
Places *places_new(const Context *context, View *view);
Places *places_ref(Places *places);
void places_unref(Places *places);

View *places_view(const Places *places);

/* FALSE if the process's root is no longer what it was at the first call. */
gboolean places_check_root(Places *places, guint64 root_token);

/* Reports each link that an absolute name crosses, and where it ends. `flags` are those of an
 * EVENT_NAME. */
void places_report_name(Places *places, pid_t pid, const char *name, guint flags);

/* Reports what the kernel itself looks up and reads for an exec: the program and its loader. */
void places_report_program(Places *places, pid_t pid, const char *host_path);

/* The host path of an EVENT_FILE, or NULL. */
char *places_locate(Places *places, dev_t device, guint64 inode, guint64 size_bytes,
                    const char *fs_path);
