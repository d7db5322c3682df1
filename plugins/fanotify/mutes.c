#include "mutes.h"

#include "repeats.h"

#include <fcntl.h>
#include <sys/fanotify.h>

#ifndef FAN_MARK_EVICTABLE
#define FAN_MARK_EVICTABLE 0x200 /* Linux 5.19 */
#endif

#define NS_PER_US 1000
#define MAX_PROGRAMS 1024
/* Where only cold starts are wanted, a second start within a period is as good as a burst. */
#define COLD_ONLY_BURST 2

struct Mutes {
    int group_fd;
    guint burst;
    GHashTable *programs; /* a hash of device and inode -> struct repeats */
    gint64 end_us;        /* of all mutes, since only all at once can be removed without a path */
};

Mutes *mutes_new(int group_fd, guint burst)
{
    Mutes *mutes = g_new(Mutes, 1);

    *mutes = (Mutes){group_fd, burst, g_hash_table_new_full(NULL, NULL, NULL, g_free), G_MAXINT64};
    return mutes;
}

void mutes_free(Mutes *mutes)
{
    g_hash_table_unref(mutes->programs);
    g_free(mutes);
}

static struct repeats *repeats_of(Mutes *mutes, const FileFacts *facts)
{
    gpointer key = GSIZE_TO_POINTER(facts->inode ^ facts->device << 32);
    struct repeats *repeats = g_hash_table_lookup(mutes->programs, key);

    if (repeats)
        return repeats;
    if (g_hash_table_size(mutes->programs) >= MAX_PROGRAMS)
        g_hash_table_remove_all(mutes->programs);
    repeats = g_new0(struct repeats, 1);
    g_hash_table_insert(mutes->programs, key, repeats);
    return repeats;
}

static void mute(Mutes *mutes, int fd, struct repeats *repeats, guint64 until_ns)
{
    const guint flags = FAN_MARK_ADD | FAN_MARK_IGNORED_MASK;

    /* An evictable mark goes when the file leaves the cache, so its next start is heard of. */
    if (fanotify_mark(mutes->group_fd, flags | FAN_MARK_EVICTABLE, FAN_OPEN_EXEC, fd, NULL) < 0 &&
        fanotify_mark(mutes->group_fd, flags, FAN_OPEN_EXEC, fd, NULL) < 0)
        return;
    repeats->muted_until_ns = until_ns;
    mutes->end_us = MIN(mutes->end_us, (gint64)(until_ns / NS_PER_US));
}

gboolean mutes_add_start(Mutes *mutes, int fd, const ExecFile *file, gboolean cold_only)
{
    guint64 now_ns = (guint64)g_get_monotonic_time() * NS_PER_US;
    struct repeats *repeats = repeats_of(mutes, &file->facts);

    repeats_add_start(repeats, now_ns);
    repeats_add_run(repeats, now_ns, file->header_length >= 0);
    if (cold_only && repeats_is_routine(repeats))
        mute(mutes, fd, repeats, now_ns + ROUTINE_MUTE_NS);
    else if (repeats_is_burst(repeats, cold_only ? COLD_ONLY_BURST : mutes->burst))
        mute(mutes, fd, repeats, repeats->period_start_ns + BURST_PERIOD_NS);
    return repeats->starts_in_period == 1;
}

void mutes_end(Mutes *mutes)
{
    guint64 now_ns = (guint64)g_get_monotonic_time() * NS_PER_US;
    GHashTableIter iterator;
    struct repeats *repeats = NULL;

    if (mutes->end_us == G_MAXINT64)
        return;
    /* With no other flag, a flush removes the marks on inodes alone. */
    fanotify_mark(mutes->group_fd, FAN_MARK_FLUSH, 0, AT_FDCWD, NULL);
    mutes->end_us = G_MAXINT64;
    /* The time for which a program was muted is no gap in its routine. */
    g_hash_table_iter_init(&iterator, mutes->programs);
    while (g_hash_table_iter_next(&iterator, NULL, (gpointer *)&repeats)) {
        if (repeats->muted_until_ns)
            repeats->last_start_ns = now_ns;
        repeats->muted_until_ns = 0;
    }
}

gint64 mutes_expire(Mutes *mutes)
{
    if (g_get_monotonic_time() >= mutes->end_us)
        mutes_end(mutes);
    return mutes->end_us;
}
