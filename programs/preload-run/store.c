#include "programs/preload-run/store.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#include "autoclose.h"
#include "catalog/paths.h"
#include "profile/format.h"
#include "programs/profiling/fit.h"
#include "programs/profiling/trees.h"
#include "util/error.h"

/* A comment on the second line. Its last word is one of these three, which have one length. */
#define NOTE "preload-profile " G_STRINGIFY(PROFILE_VERSION) "\n# learned by preload-run: "
#define FRESH "fresh"
#define STALE "stale"
#define AGAIN "again" /* fresh, in the place of a stale one */
/* For this long after that, only a change of the program counts. Or a command whose data changes at
 * each run would always be traced. */
#define REST_S 3600
/* Of similar commands, only so many keep a profile. */
#define MAX_SIMILAR 64

/* A seed or a rate does not change what a command needs, so a number counts as any other. */
static void add_word(guint64 *hash, const char *word)
{
    const char *value = strchr(word, '=') ? strchr(word, '=') + 1 : word;
    char *end = NULL;

    g_ascii_strtod(value, &end);
    g_autofree char *kept = g_strndup(word, *end ? strlen(word) : (gsize)(value - word));
    *hash = *hash * 0x9E3779B97F4A7C15 + g_str_hash(kept);
}

/* Commands are similar, and share a folder, if their programs and first operands are named alike.
 */
static char *name_in_cache(const char *program, const char *working, char *const *command)
{
    const char *environments[] = {g_getenv("CONDA_PREFIX"), g_getenv("VIRTUAL_ENV")};
    const char *operand = NULL;
    guint64 hash = 0;

    add_word(&hash, program);
    for (char *const *word = command + 1; *word; word++) {
        add_word(&hash, *word);
        if (!operand && **word != '-' && !g_ascii_isdigit(**word))
            operand = *word;
    }
    if (*(operand ? operand : command[0]) != '/')
        add_word(&hash, working);
    for (guint i = 0; i < G_N_ELEMENTS(environments); i++)
        add_word(&hash, environments[i] ? environments[i] : "");
    return g_strdup_printf("%s/preload/run/%.64s-%08x/%016" G_GINT64_MODIFIER "x" PROFILE_SUFFIX,
                           g_get_user_cache_dir(), path_name(program),
                           g_str_hash(operand ? path_name(operand) : ""), hash);
}

/* Reads the newest profile in the folder, and removes the oldest of too many. */
static GBytes *read_similar(const char *folder)
{
    g_autoptr(GDir) listing = g_dir_open(folder, 0, NULL);
    char newest[PATH_MAX] = "", oldest[PATH_MAX] = "";
    time_t newest_s = 0, oldest_s = 0;
    guint count = 0;

    for (const char *name; listing && (name = g_dir_read_name(listing));) {
        g_autofree char *path = g_build_filename(folder, name, NULL);
        struct stat status;
        if (!g_str_has_suffix(name, PROFILE_SUFFIX) || stat(path, &status) < 0)
            continue;
        if (count == 0 || status.st_mtime >= newest_s) {
            g_strlcpy(newest, path, sizeof newest);
            newest_s = status.st_mtime;
        }
        if (count++ == 0 || status.st_mtime < oldest_s) {
            g_strlcpy(oldest, path, sizeof oldest);
            oldest_s = status.st_mtime;
        }
    }
    if (count >= MAX_SIMILAR)
        unlink(oldest);
    return profile_read_bytes(newest, PROFILE_MAX_BYTES, FALSE, NULL);
}

/* A virtual environment's program is a link that leads out of it, so its folder comes first. */
gboolean store_follow_trees(const Store *store, char *const *command)
{
    gboolean has_moved = FALSE;
    g_autoptr(GPtrArray) nearest = g_ptr_array_new();
    g_autofree char *bin = store->program ? g_path_get_dirname(store->program) : NULL;

    if (bin) {
        g_ptr_array_add(nearest, bin);
        g_ptr_array_add(nearest, store->program);
        for (char *const *word = command + 1; *word && nearest->len < 8; word++) {
            if (**word != '-')
                g_ptr_array_add(nearest, *word);
        }
    }
    g_ptr_array_add(nearest, ".");
    if (!store->is_in_cache)
        g_ptr_array_add(nearest, store->path);
    g_ptr_array_add(nearest, NULL);
    for (guint i = 0; store->profile && i < store->profile->len; i++)
        has_moved |= profile_follow_trees(store->profile->pdata[i], (GStrv)nearest->pdata, TRUE);
    return has_moved;
}

gboolean store_open(Store *store, const char *given, char *const *command, GError **error)
{
    g_autofree char *working = g_get_current_dir();
    g_autoptr(GError) problem = NULL;
    struct stat status = {0};

    /* A path is not looked at yet, since on a distant volume that would hold up the fetch. */
    if (command[0] && strchr(command[0], '/'))
        store->program = g_build_filename(*command[0] == '/' ? "" : working, command[0], NULL);
    else if (command[0])
        store->program = g_find_program_in_path(command[0]);
    if (!given && !(command[0] && store->program))
        return TRUE;
    g_autofree char *path =
        given ? g_strdup(given) : name_in_cache(store->program, working, command);
    store->is_in_cache = !given;
    store->path = realpath(path, NULL);
    if (!store->path)
        store->path = g_canonicalize_filename(path, NULL);
    /* A link that leads nowhere is not replaced. */
    gboolean is_absent = lstat(store->path, &status) < 0 && errno == ENOENT;

    g_autofree char *folder = g_path_get_dirname(store->path);
    g_autoptr(GBytes) bytes = profile_read_bytes(store->path, PROFILE_MAX_BYTES, FALSE, &problem);
    const char *text = bytes && g_bytes_get_size(bytes) > 0 ? g_bytes_get_data(bytes, NULL) : "";
    store->is_known = g_str_has_prefix(text, NOTE);
    store->is_fresh = store->is_known && !g_str_has_prefix(text, NOTE STALE);
    store->rests = g_str_has_prefix(text, NOTE AGAIN) && time(NULL) - status.st_mtime < REST_S;
    gboolean is_replaceable =
        !given || is_absent || store->is_known || (bytes && status.st_size == 0);
    if (!given && !bytes && access(store->program, X_OK) == 0 &&
        g_mkdir_with_parents(folder, 0700) == 0)
        bytes = read_similar(folder);
    if (bytes)
        store->profile = profile_parse_bytes(bytes, path, problem ? NULL : &problem);
    store->is_fresh &= store->profile != NULL;
    store->is_ours = is_replaceable && access(folder, W_OK) == 0;
    for (guint i = 0; store->profile && i < store->profile->len; i++)
        profile_expand_home(store->profile->pdata[i]);
    return store->profile || store->is_ours || !given || fail(error, "%s", problem->message);
}

gboolean store_needs_learning(const Store *store, gboolean is_quick)
{
    if (!store->is_ours || !store->is_fresh)
        return store->is_ours;
    Fit fit = fit_measure(store->profile, "", is_quick);
    return store->rests ? fit.is_app_stale : fit_is_stale(&fit);
}

void store_clear(Store *store)
{
    g_clear_pointer(&store->profile, profile_free);
    g_free(store->program);
    g_free(store->path);
}

void store_write(const Store *store, Profile *profile, gboolean is_stale)
{
    g_autoptr(GString) text = profile_to_text(profile);
    const char *note = store->is_known ? NOTE AGAIN : NOTE FRESH;

    g_string_erase(text, 0, strchr(text->str, '\n') - text->str);
    g_string_prepend(text, is_stale ? NOTE STALE : note);
    g_file_set_contents_full(store->path, text->str, (gssize)text->len,
                             G_FILE_SET_CONTENTS_CONSISTENT | G_FILE_SET_CONTENTS_ONLY_EXISTING,
                             store->is_in_cache ? 0600 : 0666, NULL);
}

void store_mark_stale(const Store *store)
{
    autoclose int fd = store->is_fresh ? open(store->path, O_WRONLY) : -1;

    (void)!pwrite(fd, STALE, strlen(STALE), strlen(NOTE));
}
