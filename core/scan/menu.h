/* Finds a program's name in the desktop's menu, from the .desktop files that a process of it can
 * see. It may block, so it is for a worker. A Menu belongs to one thread at a time. */
#pragma once

#include "hostfs.h"

/* The entries that were read last, which serve until their folders change. */
typedef struct Menu Menu;

Menu *menu_new(void);
void menu_free(Menu *menu);

typedef struct {
    char *program; /* as in appname.h */
    pid_t pid;     /* of a process of it, which may have gone */
    uid_t uid;
    gboolean is_first_in_unit;
} MenuQuery;

/* The title, and then the names of all entries that start the program. The list may be empty. */
GStrv menu_find_names(Menu *menu, const HostFs *hostfs, const MenuQuery *query);
