/* Makes a profile fit to leave this machine: notes each file's size, and takes out what is personal
 * or will not be there again. It looks at the files, so the daemon does not call it. */
#pragma once

#include "profile/profile.h"
#include "scan/evidence.h"

typedef struct {
    const char *root;        /* only what is below this is kept, and loses the prefix; "" for all */
    gboolean keeps_personal; /* take nothing out for being personal */
    char *const *included;   /* files and folders that are kept even so; may be NULL */
    const Evidence *given;   /* the files and folders that the command was handed; may be NULL */
    /* It is made to start one command here, so it loses only what is in a home and is not the
     * app's, and keeps all the names that were not found. */
    gboolean is_for_own_use;
} Sharing;

typedef struct {
    guint files; /* that were read, and are left out as personal */
    guint64 bytes;
    char *largest; /* the path of one of them, or NULL */
    guint64 largest_bytes;
    gboolean hides_name; /* the app's own name was personal, and has been replaced */
} LeftOut;

void left_out_clear(LeftOut *left_out);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(LeftOut, left_out_clear)

/* The name that stands for one that is personal or unknown. */
#define PROFILE_UNNAMED "unnamed"

/* Adds to `left_out`. */
void profile_prepare_to_share(ProfileApp *app, const Sharing *sharing, LeftOut *left_out);
