/* Every parser of what a process or its user can put into /proc. */
#include "appname.h"
#include "command.h"
#include "hostfs.h"
#include "procfs.h"
#include "runtimes.h"

#include <stdint.h>
#include <string.h>

static void check_maps(const char *text)
{
    g_autofree char *copy = g_strdup(text);
    g_autoptr(GArray) mappings = procfs_parse_maps(copy);

    for (guint i = 0; i < mappings->len; i++) {
        const ProcMapping *mapping = &g_array_index(mappings, ProcMapping, i);
        g_assert_true(mapping->start < mapping->end && mapping->path[0] == '/');
    }
}

static void check_mounts(const char *text)
{
    g_autoptr(GPtrArray) mounts = mounts_parse(text);
    HostFs hostfs = {.mounts = mounts};

    for (guint i = 0; i < MIN(mounts->len, 8); i++) {
        const Mount *mount = g_ptr_array_index(mounts, i);
        g_autofree char *path =
            hostfs_locate(&hostfs, mounts, mount->device, mount->root, mount->point);
        g_assert_true(!path || mounts_find(mounts, path)->device == mount->device);
    }
}

/* The first two words stand for the program and the process's name. */
static void check_command(const char *bytes, size_t size)
{
    g_auto(GStrv) words = procfs_parse_words(bytes, size);
    if (g_strv_length(words) < 2)
        return;

    Command command = command_parse(words[0], words[1], words + 2);
    gboolean has_subject = command.kind != COMMAND_ITSELF && command.kind != COMMAND_JAVA &&
                           command.kind != COMMAND_CHILD;
    g_strfreev(command_split_title(words[0], words + 2));
    g_assert_true(has_subject == (command.subject != NULL));
    g_assert_true(command.kind != COMMAND_MODULE || !strpbrk(command.subject, "/ \n"));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *bytes = size ? (const char *)data : "";
    g_autofree char *text = g_strndup(bytes, size);
    ProcStat status;

    if (procfs_parse_stat(text, &status))
        g_assert_true(status.parent >= 0 && strlen(status.comm) < PROC_COMM_SIZE);
    g_assert_true(procfs_parse_parent(text) >= 0 && procfs_parse_last_pid(text) >= 0);
    procfs_parse_membership(text, procfs_parse_uid(text));
    g_free(command_parse_shebang(bytes, size));
    g_strfreev(java_split_argument_file(text));
    g_strfreev(appname_short_names(text));
    g_strfreev(appname_key_files(text));
    check_maps(text);
    check_mounts(text);
    check_command(bytes, size);
    return 0;
}
