/* Learns a boot: the files that any process opens, of those that everybody may read, and which
 * parts of them it has used. It needs CAP_SYS_ADMIN, and belongs to the main thread. */
#pragma once

#include "programs/preload-boot/pages.h"

/* The names of the profile's two apps. */
#define BOOT_PART "boot"
#define LOGIN_PART "login"

typedef struct Opens Opens;

/* Watches the filesystems of the root, which is "" for "/", and of its /usr. It borrows both
 * arguments. */
Opens *opens_new(const char *root, Pages *pages, GError **error);
void opens_free(Opens *opens);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Opens, opens_free)

/* Takes in what has been opened since the last call. */
void opens_read(Opens *opens);

/* The monotonic time at which a file was last opened for the first time, or the watch began. */
gint64 opens_last_news_us(const Opens *opens);

/* What is first opened from now on belongs to the login. */
void opens_begin_login(Opens *opens);

/* Stops watching, and adds the files to the profile, up to `most_bytes` of them. */
void opens_finish(Opens *opens, Profile *profile, guint64 most_bytes);
