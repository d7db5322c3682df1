#include "fetch/replacement.h"

#include <fcntl.h>

#include "fetch/pagecache.h"
#include "libc.h"

/* A new version of a file is fetched whole up to this size. So is a larger one that has been laid
 * out anew, if at least this share of it was needed. */
#define SMALL_BYTES ((guint64)8 << 20)
#define NEEDED_SHARE_DIVISOR 4

/* Never 0. */
static guint32 hash_pair(guint64 first, guint64 second)
{
    const guint64 odd = 0x9E3779B97F4A7C15;

    return MAX((guint32)((first * odd + second) * odd >> 32), 1);
}

/* Data that has not been written back yet has no place. */
static guint16 hash_place(int fd, guint32 page)
{
    guint64 position = 0;
    guint64 contiguous = 0;

    if (!pagecache_locate(fd, page * PAGE_BYTES, &position, &contiguous) || position == 0)
        return 0;
    return (guint16)(1 + hash_pair(position, 0) % G_MAXUINT16);
}

static void find_places(FileVersion *version, int fd, guint32 pages)
{
    version->places[0] = hash_place(fd, 0);
    version->places[1] = hash_place(fd, pages / 2);
}

/* In nanoseconds, or 0 if the filesystem does not keep it. */
static guint64 read_birth_time(int fd)
{
    struct statx status;

    if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_BTIME, &status) < 0 ||
        !(status.stx_mask & STATX_BTIME))
        return 0;
    return (guint64)status.stx_btime.tv_sec * 1000000000 + status.stx_btime.tv_nsec;
}

static void update_version(JobFile *file, int fd, const struct stat *status, guint32 change_hash)
{
    guint64 birth_ns = read_birth_time(fd);
    FileVersion now = {
        .change_hash = change_hash,
        .inode_hash = hash_pair(status->st_ino, birth_ns),
        .pages = version_pages((guint64)status->st_size),
    };

    if (version_is_known(&file->version)) {
        find_places(&now, fd, file->version.pages);
        file->replaced |= version_was_replaced(&file->version, &now);
    } else if (file->version.pages != 0) {
        file->replaced |= file->version.pages != now.pages;
    } else {
        /* A birth that lies in the future was stamped by another clock, and tells nothing. */
        file->replaced |= file->learned_wall_s > LEARNED_ELSEWHERE_S &&
                          (double)birth_ns / 1e9 > file->learned_wall_s &&
                          birth_ns / 1000 <= (guint64)g_get_real_time();
    }
    if (!version_is_known(&file->version) || now.pages != file->version.pages)
        find_places(&now, fd, now.pages);
    file->version = now;
    file->version_changed = TRUE;
}

void replacement_check(JobFile *file, int fd, const struct stat *status)
{
    guint32 change_hash = hash_pair((guint64)status->st_ctim.tv_sec ^ status->st_ino << 32,
                                    (guint64)status->st_ctim.tv_nsec);

    if (change_hash != file->version.change_hash)
        update_version(file, fd, status, change_hash);

    /* A rename into place sets the change time too, even if the file is an old one. */
    file->changed_wall_s = (double)status->st_ctim.tv_sec + (double)status->st_ctim.tv_nsec / 1e9;
    file->ranges_void = file->learned_wall_s > 0 &&
                        (file->flags & ENTRY_CHANGED ||
                         (file->replaced && file->changed_wall_s > file->learned_wall_s));
    if (file->flags & ENTRY_MOVED)
        file->ranges_void = (guint64)status->st_size <= SMALL_BYTES ||
                            (file->flags & ENTRY_RESIZED &&
                             (guint64)status->st_size / NEEDED_SHARE_DIVISOR <= file->wanted_bytes);
}
