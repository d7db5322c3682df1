#include "procfs.h"

#include "autoclose.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/nsfs.h>
#include <sched.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* The fields of `stat`, numbered as in proc(5). */
enum {
    STAT_STATE = 3,
    STAT_PARENT = 4,
    STAT_TERMINAL = 7,
    STAT_FLAGS = 9,
    STAT_NICE = 19,
    STAT_THREADS = 20,
    STAT_START_TIME = 22,
    STAT_START_CODE = 26,
    STAT_START_STACK = 28,
    STAT_POLICY = 41,
    STAT_ENV_END = 51,
};

/* From the kernel's include/linux/sched.h. */
#define PF_FORKNOEXEC 0x00000040
#define PF_KTHREAD 0x00200000

/* zsh gives 5 to any command that is started with `&`, and `nice` gives 10. */
#define LOW_PRIORITY_NICE 6
#define FIRST_READ_BYTES 4096

char *procfs_read_fd(int fd, gsize limit_bytes, gsize *length)
{
    gsize size = MIN(limit_bytes, FIRST_READ_BYTES);
    gsize used = 0;
    g_autofree char *text = g_malloc(size + 1);
    ssize_t count = 0;
    while (used < size && (count = read(fd, text + used, size - used)) > 0) {
        used += count;
        if (used == size && size < limit_bytes) {
            size = MIN(limit_bytes, size * 4);
            text = g_realloc(text, size + 1);
        }
    }
    if (count < 0)
        return NULL;
    text[used] = '\0';
    if (length)
        *length = used;
    return g_steal_pointer(&text);
}

char *procfs_read(const char *directory, const char *name, gsize limit_bytes, gsize *length)
{
    g_autofree char *path = g_strconcat(directory, "/", name, NULL);
    autoclose int fd = open(path, O_RDONLY | O_CLOEXEC);

    return fd < 0 ? NULL : procfs_read_fd(fd, limit_bytes, length);
}

char *procfs_read_link(const char *directory, const char *name)
{
    g_autofree char *path = g_strconcat(directory, "/", name, NULL);
    char target[PATH_MAX];
    ssize_t length = readlink(path, target, sizeof target);

    return length > 0 && length < PATH_MAX ? g_strndup(target, length) : NULL;
}

gboolean procfs_parse_stat(const char *text, ProcStat *status)
{
    /* The name may hold anything, so only the last parenthesis is sure to end it. */
    const char *opening = strchr(text, '(');
    const char *closing = strrchr(text, ')');
    if (!opening || !closing || closing < opening || closing[1] != ' ')
        return FALSE;

    guint64 fields[STAT_ENV_END + 1] = {0};
    guint index = STAT_STATE;
    for (const char *space = closing + 1; space && index <= STAT_ENV_END; index++) {
        fields[index] = g_ascii_strtoull(space + 1, NULL, 10);
        space = strchr(space + 1, ' ');
    }
    if (index <= STAT_START_STACK || fields[STAT_PARENT] > INT_MAX)
        return FALSE;

    char state = closing[2];
    *status = (ProcStat){
        .parent = (pid_t)fields[STAT_PARENT],
        .start_ticks = fields[STAT_START_TIME],
        .ended = (state == 'Z' || state == 'X') && fields[STAT_THREADS] <= 1,
        .is_runnable = state == 'R',
        .has_terminal = fields[STAT_TERMINAL] != 0,
        .is_low_priority = (gint64)fields[STAT_NICE] >= LOW_PRIORITY_NICE ||
                           fields[STAT_POLICY] == SCHED_BATCH || fields[STAT_POLICY] == SCHED_IDLE,
        .is_kernel_thread = (fields[STAT_FLAGS] & PF_KTHREAD) != 0,
        .has_executed = !(fields[STAT_FLAGS] & PF_FORKNOEXEC),
        .has_arguments = fields[STAT_ENV_END] != 0,
    };
    for (guint i = STAT_START_CODE; i <= STAT_START_STACK; i++)
        status->image = status->image * 31 + fields[i];
    memcpy(status->comm, opening + 1, MIN(closing - opening - 1, PROC_COMM_SIZE - 1));
    return TRUE;
}

gboolean procfs_read_stat(const char *directory, ProcStat *status)
{
    g_autofree char *text = procfs_read(directory, "stat", FIRST_READ_BYTES, NULL);

    return text && procfs_parse_stat(text, status);
}

/* Takes the next number on the line. */
static gboolean take_number(const char **cursor, guint base, guint64 *number)
{
    char *end = NULL;
    const char *start = *cursor + strspn(*cursor, " \t");

    if (!g_ascii_isxdigit(*start))
        return FALSE;
    *number = g_ascii_strtoull(start, &end, base);
    *cursor = end;
    return end != start;
}

static gboolean take_character(const char **cursor, char wanted)
{
    if (**cursor != wanted)
        return FALSE;
    ++*cursor;
    return TRUE;
}

/* The kernel escapes newlines in the Name line, so a process cannot forge a key. */
static const char *after_key(const char *text, const char *key)
{
    const char *found = strstr(text, key);

    return found ? found + strlen(key) : "";
}

pid_t procfs_parse_parent(const char *text)
{
    const char *cursor = after_key(text, "\nPPid:");
    guint64 pid = 0;

    return take_number(&cursor, 10, &pid) && pid <= INT_MAX ? (pid_t)pid : 0;
}

uid_t procfs_parse_uid(const char *text)
{
    const char *cursor = after_key(text, "\nUid:");
    guint64 uid = 0;

    return take_number(&cursor, 10, &uid) && uid < PROC_NO_UID ? (uid_t)uid : PROC_NO_UID;
}

gboolean procfs_parse_membership(const char *text, gid_t group)
{
    const char *lists[] = {after_key(text, "\nGid:"), after_key(text, "\nGroups:")};
    guint64 member = 0;

    for (guint i = 0; i < G_N_ELEMENTS(lists); i++) {
        while (take_number(&lists[i], 10, &member)) {
            if (member == group)
                return TRUE;
        }
    }
    return FALSE;
}

/* START-END PERMISSIONS OFFSET MAJOR:MINOR INODE PATH */
static gboolean parse_mapping(const char *cursor, ProcMapping *mapping)
{
    const gsize permissions_length = strlen("rwxp");
    guint64 major_number = 0;
    guint64 minor_number = 0;

    if (!take_number(&cursor, 16, &mapping->start) || !take_character(&cursor, '-') ||
        !take_number(&cursor, 16, &mapping->end) || !take_character(&cursor, ' ') ||
        strnlen(cursor, permissions_length) < permissions_length)
        return FALSE;
    mapping->accessible = !g_str_has_prefix(cursor, "---");
    cursor += permissions_length;
    if (!take_number(&cursor, 16, &mapping->offset) || !take_number(&cursor, 16, &major_number) ||
        !take_character(&cursor, ':') || !take_number(&cursor, 16, &minor_number) ||
        !take_number(&cursor, 10, &mapping->inode))
        return FALSE;
    mapping->device = makedev(major_number, minor_number);
    mapping->path = cursor + strspn(cursor, " ");
    return mapping->path[0] == '/' && mapping->start < mapping->end &&
           mapping->offset <= G_MAXUINT64 - (mapping->end - mapping->start);
}

GArray *procfs_parse_maps(char *text)
{
    GArray *mappings = g_array_new(FALSE, FALSE, sizeof(ProcMapping));

    for (char *end = NULL; (end = strchr(text, '\n')); text = end + 1) {
        ProcMapping mapping;
        *end = '\0';
        if (parse_mapping(text, &mapping))
            g_array_append_val(mappings, mapping);
    }
    return mappings;
}

GStrv procfs_parse_words(const char *bytes, gsize length)
{
    GPtrArray *words = g_ptr_array_new();
    const char *limit = bytes + length;

    for (const char *end = NULL; (end = memchr(bytes, '\0', limit - bytes)); bytes = end + 1)
        g_ptr_array_add(words, g_strdup(bytes));
    g_ptr_array_add(words, NULL);
    return (GStrv)g_ptr_array_free(words, FALSE);
}

uid_t procfs_read_namespace_owner(const char *directory)
{
    g_autofree char *path = g_build_filename(directory, "ns/user", NULL);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    uid_t owner = fd >= 0 ? 0 : PROC_NO_UID;

    /* The kernel gives out no parent of the caller's own namespace. */
    for (int parent; fd >= 0; fd = parent) {
        parent = ioctl(fd, NS_GET_PARENT);
        if (parent >= 0 && ioctl(fd, NS_GET_OWNER_UID, &owner) < 0)
            owner = PROC_NO_UID;
        close(fd);
    }
    return owner;
}

pid_t procfs_parse_last_pid(const char *text)
{
    const char *cursor = strrchr(text, ' ');
    guint64 pid = 0;

    return cursor && take_number(&cursor, 10, &pid) && pid <= INT_MAX ? (pid_t)pid : 0;
}

/* ---- The small text files of the rest of /proc, and of /sys ---- */

#define MAX_TEXT_BYTES (1 << 20)

char *procfs_read_text(const char *directory, const char *name)
{
    char *text = procfs_read(directory, name, MAX_TEXT_BYTES, NULL);

    return text ? g_strchomp(text) : NULL;
}

guint procfs_parse_numbers(const char *text, guint64 *values, guint count)
{
    guint found = 0;

    for (; text && found < count; found++) {
        char *end = NULL;
        text += strspn(text, " \t");
        if (!g_ascii_isdigit(*text))
            break;
        values[found] = g_ascii_strtoull(text, &end, 10);
        text = end;
    }
    return found;
}

gboolean procfs_read_number(const char *directory, const char *name, guint64 *value)
{
    g_autofree char *text = procfs_read_text(directory, name);

    return procfs_parse_numbers(text, value, 1) == 1;
}

gboolean procfs_parse_field(const char *text, const char *key, guint64 *value)
{
    size_t length = strlen(key);

    for (const char *at = text; at && (at = strstr(at, key)); at += length) {
        if ((at == text || at[-1] == '\n') && (at[length] == ':' || at[length] == ' '))
            return procfs_parse_numbers(at + length + 1, value, 1) == 1;
    }
    return FALSE;
}
