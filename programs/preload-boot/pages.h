/* Tells the pages that a boot has used from those that are only cached: an open says nothing of
 * offsets. It needs CAP_SYS_ADMIN, and belongs to the main thread. */
#pragma once

#include "profile/profile.h"

/* What boots read of a larger file, such as a database, differs each time. */
#define PAGES_MAX_FILE_BYTES ((guint64)512 << 20)

typedef struct Pages Pages;

Pages *pages_new(void);
void pages_free(Pages *pages);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Pages, pages_free)

/* Notes what is about to be fetched, and what of those files is cached already. It reads nothing
 * from the disk. Returns the share of the files that have something cached. */
double pages_note_profile(Pages *pages, const Profile *profile, const char *root);

/* Has the kernel bring its marks of access up to date. Call it before pages_add_used(). */
void pages_settle_marks(void);

/* Gives the entry, which is to be the app's last, the ranges that were used of its open file. */
void pages_add_used(Pages *pages, ProfileApp *app, ProfileEntry *entry, int fd, guint64 size_bytes);
