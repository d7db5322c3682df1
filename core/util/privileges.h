/* For a helping process with one thread, as it starts. FALSE means that the kernel refused. */
#pragma once

#include <glib.h>
#include <grp.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A process that is not root's stays as it is. */
static inline gboolean privileges_change_user(uid_t uid, gid_t gid)
{
    return geteuid() != 0 || (setgroups(0, NULL) == 0 && setgid(gid) == 0 && setuid(uid) == 0);
}

/* It also keeps the user's other processes from looking into this one. */
static inline gboolean privileges_drop_capabilities(void)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct none[2] = {0};

    return syscall(SYS_capset, &header, none) == 0 && prctl(PR_SET_DUMPABLE, 0) == 0;
}
