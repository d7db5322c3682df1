#include "fetch/access.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <pthread.h>
#include <pwd.h>
#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "catalog/footprint.h"
#include "safeopen.h"

#ifndef SYS_setgroups32
#define SYS_setgroups32 SYS_setgroups
#endif

#define NOBODY 65534
#define MAX_GROUPS 256
/* A change of membership takes effect within this time. */
#define GROUPS_LIFE_US (300 * G_TIME_SPAN_SECOND)

typedef struct {
    uid_t uid;
    gid_t gid;
    int count;
    gid_t groups[MAX_GROUPS];
    gint64 expires_us;
} User;

struct Users {
    pthread_mutex_t lock;
    User slots[16]; /* by uid, modulo their number */
};

Users *users_new(void)
{
    Users *users = g_new0(Users, 1);

    pthread_mutex_init(&users->lock, NULL);
    return users;
}

void users_free(Users *users)
{
    pthread_mutex_destroy(&users->lock);
    g_free(users);
}

/* A user with no account gets no group's rights. */
static User read_user(uid_t uid)
{
    User user = {.uid = uid, .gid = NOBODY, .expires_us = g_get_monotonic_time() + GROUPS_LIFE_US};
    struct passwd entry;
    struct passwd *found = NULL;
    char buffer[8192];
    int count = MAX_GROUPS;

    if (getpwuid_r(uid, &entry, buffer, sizeof buffer, &found) == 0 && found) {
        user.gid = entry.pw_gid;
        getgrouplist(entry.pw_name, entry.pw_gid, user.groups, &count);
        user.count = MIN(count, MAX_GROUPS);
    }
    return user;
}

static User find_user(Users *users, uid_t uid)
{
    User *slot = &users->slots[uid % G_N_ELEMENTS(users->slots)];

    pthread_mutex_lock(&users->lock);
    User user = *slot;
    pthread_mutex_unlock(&users->lock);
    if (user.uid == uid && user.expires_us > g_get_monotonic_time())
        return user;

    user = read_user(uid);
    pthread_mutex_lock(&users->lock);
    *slot = user;
    pthread_mutex_unlock(&users->lock);
    return user;
}

/* Keeps CAP_FOWNER, which setfsuid() takes away. It grants no reading, but O_NOATIME and the
 * queries of what is cached need it. */
static gboolean set_capabilities(gboolean as_root)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[2];
    const guint32 overrides = CAP_TO_MASK(CAP_DAC_OVERRIDE) | CAP_TO_MASK(CAP_DAC_READ_SEARCH);

    if (syscall(SYS_capget, &header, sets) < 0)
        return FALSE;
    sets[0].effective = sets[0].permitted & (as_root ? G_MAXUINT32 : ~overrides);
    return syscall(SYS_capset, &header, sets) == 0;
}

static gboolean switch_user(Users *users, uid_t uid)
{
    if (uid != 0) {
        User user = find_user(users, uid);
        /* The C library's setgroups() would change every thread. */
        if (syscall(SYS_setgroups32, user.count, user.groups) < 0)
            return FALSE;
        setfsgid(user.gid);
    } else {
        setfsgid(getegid());
    }
    setfsuid(uid);
    return (uid_t)setfsuid(UID_UNKNOWN) == uid && set_capabilities(uid == 0);
}

gboolean access_become(Users *users, uid_t uid)
{
    static _Thread_local uid_t current;
    static _Thread_local gint64 expires_us;

    uid = uid == UID_UNKNOWN ? NOBODY : uid;
    if (uid == current && (uid == 0 || g_get_monotonic_time() < expires_us))
        return TRUE;
    gboolean done = geteuid() != 0 || switch_user(users, uid);
    current = done ? uid : UID_UNKNOWN;
    expires_us = g_get_monotonic_time() + GROUPS_LIFE_US;
    return done;
}

/* Before Linux 5.12, the kernel cannot promise that a lookup does no I/O. */
static gboolean has_cached_lookups(void)
{
    static _Thread_local gboolean confirmed;

    if (!confirmed) {
        int fd = safeopen_look_up(AT_FDCWD, "/", TRUE);
        confirmed = fd >= 0 && close(fd) == 0;
    }
    return confirmed;
}

int access_look_up(const char *path, gboolean cached_only, struct stat *status)
{
    int fd = safeopen_look_up(AT_FDCWD, path, cached_only && has_cached_lookups());

    if (fd >= 0 && status && fstat(fd, status) < 0) {
        close(fd);
        return -1;
    }
    return fd;
}

int access_look_up_as(Users *users, uid_t uid, uid_t starter, const char *path,
                      gboolean cached_only, struct stat *status)
{
    if (!access_become(users, uid)) {
        errno = EPERM;
        return -1;
    }
    int found = access_look_up(path, cached_only, status);
    /* A lookup that may not wait can be refused as EAGAIN too. */
    if (found >= 0 || (errno != EACCES && errno != EAGAIN) || starter == UID_UNKNOWN ||
        starter == uid)
        return found;

    int problem = errno;
    if (access_become(users, starter)) {
        found = access_look_up(path, cached_only, status);
        problem = errno;
    }
    if (!access_become(users, uid) && found >= 0) {
        close(found);
        found = -1;
        problem = EPERM;
    }
    errno = problem;
    return found;
}
