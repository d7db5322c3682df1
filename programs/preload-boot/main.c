/* preload-boot: fetches what the last boot read, and learns this one for the next. It starts before
 * all else, and needs only the root filesystem. See docs/boot.md. */
#include <glib-unix.h>
#include <glob.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "build-config.h"
#include "machine/memory.h"
#include "machine/volume.h"
#include "profile/format.h"
#include "programs/commands/command-line.h"
#include "programs/preload-boot/opens.h"
#include "programs/preload-boot/options.h"
#include "programs/profiling/sharing.h"
#include "programs/profiling/warm.h"
#include "util/error.h"
#include "util/text.h"

#define DEFAULT_PROFILE LOCALSTATE_DIR "/lib/preload/boot" PROFILE_SUFFIX
/* Where 1.1.0 kept it. That one is read until there is a newer. */
#define OLD_PROFILE SYSCONF_DIR "/preload/boot" PROFILE_SUFFIX
/* A boot may take this share of memory. The rest of it is left to the daemon. */
#define MEMORY_DIVISOR 4
/* The first reads of a boot, those of the kernel and init, are enough to tell a disk by. */
#define LEAST_READS 32
/* Opens gather for this long, so that the boot is not interrupted for each. */
#define CHECK_MS 100
/* A cold boot has cached only the libraries of init and of this program when it starts. */
#define WARM_SHARE 0.9
/* It exists from early in the boot until people may log in. See pam_nologin(8). */
#define NO_LOGIN_FILE "/run/nologin"
/* On a quick boot it comes and goes between two checks. This stays: systemd's record of having
 * started the unit that removes it. */
#define LOGIN_UNIT_LINK "/run/systemd/units/invocation:systemd-user-sessions.service"

typedef struct {
    const Options *options;
    const char *root; /* "" for none */
    guint64 most_bytes;
    Profile *profile; /* of the last boot; may be NULL */
    Warmer *boot_warmer, *login_warmer;
    Pages *pages;
    Opens *opens;
    GMainLoop *loop;
    gint64 began_us;  /* later by the time that was spent at prompts */
    gint64 waited_us; /* when the boot was last seen to wait for something */
    gboolean has_sought_profile, expects_login, were_logins_barred, has_login_begun;
    const char *why_not_learned; /* or NULL */
} Boot;

/* Whether any name under the root matches the pattern. A link counts, wherever it leads. */
static gboolean exists(const char *root, const char *pattern)
{
    g_autofree char *path = g_strconcat(root, pattern, NULL);
    struct stat status;
    glob_t found = {0};
    gboolean is_there = lstat(path, &status) == 0 || glob(path, 0, NULL, &found) == 0;

    globfree(&found);
    return is_there;
}

/* How long the reads of this boot have taken so far, on the slowest disk under the root. It is
 * negative if that cannot be told. */
static double find_read_ms(const char *root)
{
    g_autoptr(GPtrArray) mounts = mounts_read("/proc", "self");
    g_autoptr(VolumeFinder) finder = volume_finder_new("/sys");
    const Mount *mount = mounts_find(mounts, root);
    g_autoptr(Volume) volume = mount ? volume_find(finder, mounts, mount) : NULL;
    double slowest_ms = -1;

    for (guint i = 0; volume && i < volume->disks->len; i++) {
        DiskCounters counters;
        if (disk_read_counters(volume->disks->pdata[i], &counters) && counters.reads >= LEAST_READS)
            slowest_ms = MAX(slowest_ms, (double)counters.busy_ms / (double)counters.completed);
    }
    return slowest_ms;
}

/* ---- Fetching ---- */

/* The login's files are several times the boot's, and would hold the boot up if they went first. */
static void fetch(Boot *boot, gboolean is_login)
{
    Warmer *warmer = is_login ? boot->login_warmer : boot->boot_warmer;
    guint64 room_bytes = boot->most_bytes;

    for (guint i = 0; boot->profile && i < boot->profile->len; i++) {
        const ProfileApp *app = boot->profile->pdata[i];
        /* To fetch a changed file whole would hold up the boot, and keep all of it in the profile.
         */
        if (g_str_equal(app->name, LOGIN_PART) == is_login)
            warmer_add(warmer, app, TRUE);
        else if (is_login)
            room_bytes -= MIN(room_bytes, profile_totals(app).bytes);
    }
    warmer_begin_launch(warmer, room_bytes);
}

/* A /var of its own is mounted some way into the boot, so this is tried until a file is there.
 * Returns the share of the profile's files that were cached already. */
static double begin_fetching(Boot *boot)
{
    const char *path = boot->options->path;
    g_autoptr(GError) error = NULL;

    if (access(path, F_OK) < 0)
        path = boot->options->old_path;
    if (boot->has_sought_profile || !path || access(path, F_OK) < 0)
        return 0;
    boot->has_sought_profile = TRUE;
    g_autoptr(GBytes) bytes = profile_read_bytes(path, PROFILE_MAX_BYTES, FALSE, &error);
    boot->profile = bytes ? profile_parse_bytes(bytes, path, &error) : NULL;
    if (!boot->profile) {
        program_say("learning the boot afresh: %s", error->message);
        return 0;
    }
    double cached_share = pages_note_profile(boot->pages, boot->profile, boot->root);
    fetch(boot, FALSE);
    return cached_share;
}

/* ---- Learning ---- */

static void check_for_login(Boot *boot)
{
    if (exists(boot->root, NO_LOGIN_FILE)) {
        boot->were_logins_barred = boot->expects_login = TRUE;
    } else if (boot->were_logins_barred || exists(boot->root, LOGIN_UNIT_LINK)) {
        boot->has_login_begun = TRUE;
        opens_begin_login(boot->opens);
        fetch(boot, TRUE);
        program_say("logins are allowed");
    }
}

/* A boot that waits for a passphrase, a device or a check of a disk is quiet, and is not over. */
static gboolean check_progress(gpointer data)
{
    Boot *boot = data;
    gint64 now_us = g_get_monotonic_time();
    gboolean is_unfinished = boot->expects_login && !boot->has_login_begun;

    opens_read(boot->opens);
    if (!boot->has_login_begun) {
        begin_fetching(boot);
        check_for_login(boot);
        if (exists(boot->root, "/run/systemd/ask-password/ask.*")) {
            boot->began_us += (gint64)CHECK_MS * 1000;
            is_unfinished = TRUE;
        }
    }
    if (is_unfinished)
        boot->waited_us = now_us;

    gint64 quiet_us = now_us - MAX(opens_last_news_us(boot->opens), boot->waited_us);
    if ((double)quiet_us / 1e6 < boot->options->quiet_s &&
        (double)(now_us - boot->began_us) / 1e6 < boot->options->limit_s)
        return G_SOURCE_CONTINUE;
    if (is_unfinished)
        boot->why_not_learned = "logins were not allowed within the time limit";
    g_main_loop_quit(boot->loop);
    return G_SOURCE_CONTINUE;
}

static gboolean on_signal(gpointer data)
{
    Boot *boot = data;

    boot->why_not_learned = "it was cut short";
    g_main_loop_quit(boot->loop);
    return G_SOURCE_CONTINUE;
}

static gboolean save(const Boot *boot, GError **error)
{
    const char *path = boot->options->path;
    g_autoptr(Profile) profile = profile_new();
    guint64 bytes = 0;
    guint files = 0;

    opens_finish(boot->opens, profile, boot->most_bytes);
    for (guint i = 0; i < profile->len; i++) {
        g_autoptr(Warmer) warmer = warmer_new(boot->root, FALSE, error);
        g_auto(LeftOut) left_out = {0};
        ProfileApp *app = profile->pdata[i];

        if (!warmer)
            return FALSE;
        profile_prepare_to_share(app, &(Sharing){boot->root}, &left_out);
        warmer_find_blocks(warmer, app);
        bytes += profile_totals(app).bytes;
        files += profile_totals(app).files;
    }

    g_autoptr(GString) text = profile_to_text(profile);
    g_autofree char *folder = g_path_get_dirname(path);
    g_autofree char *size = text_size(bytes);
    g_mkdir_with_parents(folder, 0700);
    if (!g_file_set_contents_full(path, text->str, (gssize)text->len,
                                  G_FILE_SET_CONTENTS_CONSISTENT, 0600, error))
        return FALSE;
    if (boot->options->old_path)
        unlink(boot->options->old_path);
    program_say("learned the boot: %s in %u files", size, files);
    return TRUE;
}

static gboolean run(const Options *options, GError **error)
{
    const char *root = g_str_equal(options->root, "/") ? "" : options->root;
    g_autoptr(Warmer) boot_warmer = warmer_new(root, FALSE, error);
    g_autoptr(Warmer) login_warmer = boot_warmer ? warmer_new(root, FALSE, error) : NULL;
    g_autoptr(GError) problem = NULL;

    if (!login_warmer)
        return FALSE;
    g_autoptr(GMainLoop) loop = g_main_loop_new(NULL, FALSE);
    g_autoptr(Pages) pages = pages_new();
    Boot boot = {.options = options,
                 .root = root,
                 .most_bytes = memory_read_machine("/proc").total_bytes / MEMORY_DIVISOR,
                 .boot_warmer = boot_warmer,
                 .login_warmer = login_warmer,
                 .pages = pages,
                 .loop = loop,
                 .began_us = g_get_monotonic_time(),
                 /* systemd bars logins only once the local filesystems are mounted. */
                 .expects_login = exists(root, "/run/systemd/system") &&
                                  exists(root, "/usr/lib/tmpfiles.d/systemd-nologin.conf")};
    g_unix_signal_add(SIGTERM, on_signal, &boot);
    g_unix_signal_add(SIGINT, on_signal, &boot);
    boot.were_logins_barred = exists(root, NO_LOGIN_FILE);
    boot.expects_login |= boot.were_logins_barred;
    g_autoptr(Opens) opens = boot.opens = opens_new(root, pages, &problem);
    if (begin_fetching(&boot) > WARM_SHARE)
        boot.why_not_learned = "its files were cached before it began";
    if (opens) {
        guint source = g_timeout_add(CHECK_MS, check_progress, &boot);
        g_main_loop_run(loop);
        g_source_remove(source);
    } else {
        warmer_await(boot_warmer);
        fetch(&boot, TRUE);
        warmer_await(login_warmer);
    }
    if (!opens || boot.why_not_learned || !save(&boot, &problem))
        program_say("this boot is not learned: %s",
                    problem ? problem->message : boot.why_not_learned);
    g_clear_pointer(&boot.profile, profile_free);
    return TRUE;
}

/* ---- The command line ---- */

static int run_if_useful(const Options *options)
{
    g_autoptr(GError) error = NULL;
    double read_ms = find_read_ms(options->root);

    if (read_ms >= 0 && read_ms < options->slow_ms) {
        program_say("nothing to gain: this disk takes %.2f ms for a read", read_ms);
        return EXIT_SUCCESS;
    }
    /* See systemd.offline-updates(7). */
    if (exists(options->root, "/system-update") || exists(options->root, "/etc/system-update")) {
        program_say("nothing to gain: this boot installs updates");
        return EXIT_SUCCESS;
    }
    if (run(options, &error))
        return EXIT_SUCCESS;
    program_say("%s", error->message);
    return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    Options options;
    int status = 0;

    if (command_line_parse(argv, &options, NULL, &status)) {
        options.old_path = options.path ? NULL : OLD_PROFILE;
        options.path = options.path ? options.path : g_strdup(DEFAULT_PROFILE);
        options.root = options.root ? options.root : g_strdup("/");
        status = run_if_useful(&options);
    }
    command_line_clear(&options);
    return status;
}
