#include "programs/profiling/recording.h"

#include <errno.h>
#include <unistd.h>

#include "appname.h"
#include "identity.h"
#include "touched-pages.h"
#include "usage.h"

static void take_report(const struct preload_host *host, const struct preload_report *report)
{
    Recording *recording = (Recording *)host;

    if (report->type == PRELOAD_REPORT_USE) {
        recording_add(recording, report->use, report->path, report->offset, report->length);
        return;
    }
    evidence_add_argument(recording->app_given, report->offset, report->path);
    evidence_add_argument(recording->given, report->offset, report->path);
}

static bool accepts_file(const struct preload_host *host, const char *path)
{
    const Mount *mount = mounts_find(((const Recording *)host)->hostfs->mounts, path);

    return !mount || mount->class != MOUNT_MEMORY;
}

/* The command has just used each path that is looked at, so a server will answer from the cache.
 * Its links are then followed like those of a disk. */
static void refresh_mounts(HostFs *hostfs)
{
    hostfs_refresh(hostfs);
    for (guint i = 0; i < hostfs->mounts->len; i++) {
        Mount *mount = hostfs->mounts->pdata[i];
        if (mount->class == MOUNT_REMOTE)
            mount->class = MOUNT_LOCAL;
    }
}

Recording *recording_new(void)
{
    Recording *recording = g_new(Recording, 1);

    *recording = (Recording){
        .host = {.struct_size = sizeof recording->host,
                 .report = take_report,
                 .accepts_file = accepts_file},
        .hostfs = hostfs_new(NULL),
        .catalog = catalog_new(),
        .created = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
        .mappings = g_hash_table_new(NULL, NULL),
    };
    return recording;
}

void recording_free(Recording *recording)
{
    g_clear_pointer(&recording->given, evidence_free);
    g_clear_pointer(&recording->app_given, evidence_free);
    g_clear_pointer(&recording->observation, observation_free);
    catalog_free(recording->catalog);
    hostfs_free(recording->hostfs);
    g_hash_table_unref(recording->created);
    g_hash_table_unref(recording->mappings);
    g_free(recording->app);
    g_free(recording);
}

void recording_add(Recording *recording, guint use, const char *path, guint64 offset,
                   guint64 length)
{
    if (recording->observation && accepts_file(&recording->host, path))
        observation_add(recording->observation, path, use, offset, length, getuid());
}

static gboolean was_asked_for(const Recording *recording, View *view, const char *name)
{
    g_autofree char *file = appname_file(name);
    g_auto(GStrv) words = claim_read_words(view, "cmdline", IDENTITY_ARGUMENT_BYTES);

    /* It may have been named by a link, such as gcc for gcc-12. That is the first word, unless an
     * interpreter and its options stand before it. */
    for (guint i = 0; words[i]; i++) {
        g_autofree char *target =
            i > 0 && words[i][0] == '/' ? view_resolve(view, words[i], TRUE, NULL, NULL) : NULL;
        if ((i == 0 || g_strcmp0(target, file) == 0) &&
            evidence_was_given(recording->app_given, words[i]))
            return TRUE;
    }
    return evidence_was_given(recording->app_given, file);
}

void recording_note_exec(Recording *recording, pid_t pid)
{
    g_autoptr(View) view = view_new(recording->hostfs, pid);
    ProcStat status;

    if (!recording->observation)
        recording->observation =
            observation_new(recording->catalog, recording->was_traced ? DETAIL_READS : DETAIL_MAPS);
    refresh_mounts(recording->hostfs);
    if (!procfs_read_stat(view_directory(view), &status) || !status.has_arguments)
        return;
    g_autofree char *name = identity_read(view, &status, identity_read_uid(view, NULL));
    if (!name || g_strcmp0(name, recording->app) == 0 ||
        (recording->app && !was_asked_for(recording, view, name)))
        return;

    g_clear_pointer(&recording->app_given, evidence_free);
    recording->app_given = evidence_new(recording->observation, name, NULL, FALSE);
    if (!recording->given)
        recording->given = evidence_new(recording->observation, name, NULL, FALSE);
    g_free(recording->app);
    recording->app = g_steal_pointer(&name);
    usage_report_command_line(&recording->host, view, pid);
}

void recording_sample(Recording *recording, pid_t pid)
{
    g_autoptr(View) view = view_new(recording->hostfs, pid);
    g_autoptr(GBytes) memory =
        recording->observation ? touched_pages_read(view_directory(view)) : NULL;

    if (!memory) {
        recording->has_unseen |= recording->observation && errno == EACCES;
        return;
    }
    touched_pages_report(memory, &recording->host, view, pid);
    if (!recording->was_traced)
        usage_report_open_files(&recording->host, view, pid);
}

static gboolean was_there_before(void *recording, ProfileEntry *entry)
{
    return !g_hash_table_contains(((Recording *)recording)->created, entry->path);
}

ProfileApp *recording_finish(Recording *recording, Profile *profile, const char *name)
{
    ProfileApp *app = profile_add_app(profile, name);

    if (recording->observation) {
        const ObservedLaunch *launch = observation_resolve(recording->observation, G_MAXUINT64);
        profile_add_footprint(app, &launch->used, recording->catalog, 0, 0);
        recording->limits = launch->used.limits;
    }
    profile_filter(app, was_there_before, recording);
    return app;
}
