#include "programs/preload-run/store.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#include "autoclose.h"
#include "catalog/paths.h"
#include "profile/format.h"
#include "programs/profiling/trees.h"
#include "util/error.h"

/* A comment on the second line. Its last word is FRESH or STALE, which have one length. */
#define NOTE "preload-profile " G_STRINGIFY(PROFILE_VERSION) "\n# learned by preload-run: "
#define FRESH "fresh"
#define STALE "stale"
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
static char *name_in_cache(const char *program, char *const *command)
{
    g_autofree char *folder = g_get_current_dir();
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
        add_word(&hash, folder);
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
static void follow_trees(const Store *store, char *program, char *const *command)
{
    g_autoptr(GPtrArray) nearest = g_ptr_array_new();
    g_autofree char *bin = program ? g_path_get_dirname(program) : NULL;

    if (program) {
        g_ptr_array_add(nearest, bin);
        g_ptr_array_add(nearest, program);
        for (char *const *word = command + 1; *word && nearest->len < 8; word++) {
            if (**word != '-')
                g_ptr_array_add(nearest, *word);
        }
    }
    g_ptr_array_add(nearest, ".");
    if (!store->is_in_cache)
        g_ptr_array_add(nearest, store->path);
    g_ptr_array_add(nearest, NULL);
    for (guint i = 0; store->profile && i < store->profile->len; i++) {
        profile_expand_home(store->profile->pdata[i]);
        profile_follow_trees(store->profile->pdata[i], (char *const *)nearest->pdata, TRUE);
    }
}

static gboolean begins_with(GBytes *bytes, const char *start)
{
    return bytes && g_bytes_get_size(bytes) >= strlen(start) &&
           memcmp(g_bytes_get_data(bytes, NULL), start, strlen(start)) == 0;
}

gboolean store_open(Store *store, const char *given, char *const *command, GError **error)
{
    g_autofree char *program = command[0] ? g_find_program_in_path(command[0]) : NULL;
    g_autoptr(GError) problem = NULL;

    if (!given && !program)
        return TRUE;
    g_autofree char *path = given ? g_strdup(given) : name_in_cache(program, command);
    *store = (Store){realpath(path, NULL), .is_in_cache = !given};
    gboolean is_absent = !store->path && errno == ENOENT;
    if (!store->path)
        store->path = g_canonicalize_filename(path, NULL);

    g_autofree char *folder = g_path_get_dirname(store->path);
    g_autoptr(GBytes) bytes = profile_read_bytes(store->path, PROFILE_MAX_BYTES, FALSE, &problem);
    gboolean is_replaceable =
        !given || is_absent || begins_with(bytes, NOTE) || (bytes && g_bytes_get_size(bytes) == 0);
    store->is_fresh = begins_with(bytes, NOTE FRESH);
    if (!given && !bytes && g_mkdir_with_parents(folder, 0700) == 0)
        bytes = read_similar(folder);
    if (bytes)
        store->profile = profile_parse_bytes(bytes, path, problem ? NULL : &problem);
    store->is_fresh &= store->profile != NULL;
    store->is_ours = is_replaceable && access(folder, W_OK) == 0;
    follow_trees(store, program, command);
    return store->profile || store->is_ours || !given || fail(error, "%s", problem->message);
}

void store_clear(Store *store)
{
    g_clear_pointer(&store->profile, profile_free);
    g_free(store->path);
}

void store_write(const Store *store, Profile *profile, gboolean is_stale)
{
    g_autoptr(GString) text = profile_to_text(profile);

    g_string_erase(text, 0, strchr(text->str, '\n') - text->str);
    g_string_prepend(text, is_stale ? NOTE STALE : NOTE FRESH);
    g_file_set_contents_full(store->path, text->str, (gssize)text->len,
                             G_FILE_SET_CONTENTS_CONSISTENT | G_FILE_SET_CONTENTS_ONLY_EXISTING,
                             store->is_in_cache ? 0600 : 0666, NULL);
}

void store_mark_stale(const Store *store)
{
    autoclose int fd = store->is_ours && store->is_fresh ? open(store->path, O_WRONLY) : -1;

    (void)!pwrite(fd, STALE, strlen(STALE), strlen(NOTE));
}
