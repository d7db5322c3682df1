#include "programs/profiling/sharing.h"

#include <pwd.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "appname.h"
#include "catalog/paths.h"
#include "hostfs.h"
#include "libc.h"
#include "mounts.h"
#include "programs/profiling/trees.h"

typedef struct {
    const ProfileApp *app;
    const Sharing *sharing;
    GPtrArray *homes, *names; /* of the people of this machine */
    GPtrArray *mounts;
    GPtrArray *walked; /* the folders that the command was handed, and listed */
    GPtrArray *trees;  /* the environments that the app reads from, without the root */
    char *program;     /* the file in the app's name, with the root before it */
    uid_t program_owner;
    LeftOut *left_out;
} Review;

void left_out_clear(LeftOut *left_out)
{
    g_free(left_out->largest);
}

/* ---- What is personal ---- */

static void add_home(const Review *review, const char *home)
{
    g_autofree char *real = home ? realpath(home, NULL) : NULL;

    if (real && !g_str_equal(real, "/"))
        g_ptr_array_add(review->homes, g_steal_pointer(&real));
}

static void add_person(const Review *review, const struct passwd *user)
{
    if (user && uid_is_person(user->pw_uid)) {
        add_home(review, user->pw_dir);
        g_ptr_array_add(review->names, g_strdup(user->pw_name));
    }
}

static void find_people(const Review *review)
{
    add_home(review, g_getenv("HOME"));
    /* A directory service may not list its users. */
    add_person(review, getpwuid(getuid()));
    setpwent();
    for (const struct passwd *user; (user = getpwent());)
        add_person(review, user);
    endpwent();
}

static gboolean is_below_any(const char *path, char *const *folders, guint count)
{
    for (guint i = 0; i < count; i++) {
        if (hostfs_below(path, folders[i]))
            return TRUE;
    }
    return FALSE;
}

static gboolean has_word(const char *text, const char *word)
{
    for (const char *found = text; *word && (found = strstr(found, word)); found++) {
        if ((found == text || !g_ascii_isalnum(found[-1])) && !g_ascii_isalnum(found[strlen(word)]))
            return TRUE;
    }
    return FALSE;
}

/* As /tmp/hsperfdata_NAME does. Among packaged files, a user called "node" is a coincidence. */
static gboolean names_a_person(const Review *review, const char *own_path)
{
    static char *const packaged[] = {"/usr", "/opt",   "/bin",  "/sbin",
                                     "/lib", "/lib64", "/snap", "/nix/store"};
    const GPtrArray *names = review->names;

    for (guint i = 0; i < names->len; i++) {
        if (has_word(own_path, names->pdata[i]))
            return !is_below_any(own_path, packaged, G_N_ELEMENTS(packaged));
    }
    return FALSE;
}

/* What follows a home at the start of the path, or NULL. `own_path` is without the root. */
static const char *find_below_home(const Review *review, const char *own_path)
{
    g_autofree char *as_folder = g_strconcat(own_path, "/", NULL);
    const char *rest = path_below_home(as_folder);

    if (rest)
        return own_path + (rest - as_folder);
    for (guint i = 0; !rest && i < review->homes->len; i++)
        rest = hostfs_below(own_path, review->homes->pdata[i]);
    return rest;
}

static gboolean is_in_personal_place(const Review *review, const char *own_path)
{
    static char *const places[] = {"/run/user", "/var/mail", "/var/spool", "/media", "/run/media"};

    if (find_below_home(review, own_path))
        return TRUE;
    return !review->sharing->is_for_own_use &&
           (is_below_any(own_path, places, G_N_ELEMENTS(places)) ||
            names_a_person(review, own_path));
}

/* The length of the tree if the path is among the files of an environment or of a cache of models,
 * or else 0. A tree may also be a home or a project, whose other files stay personal. */
static gsize measure_software_tree(const Review *review, const char *own_path)
{
    static char *const parts[] = {"/bin", "/lib", "/lib64", "/libexec", "/ssl", "/pyvenv.cfg"};

    for (guint i = 0; i < review->trees->len; i++) {
        const char *tree = review->trees->pdata[i];
        const char *rest = hostfs_below(own_path, tree);
        const char *in_home = find_below_home(review, tree);
        gboolean has_own_share = !in_home || (*in_home && !g_str_equal(in_home, "/.local"));
        if (rest && (is_below_any(rest, parts, G_N_ELEMENTS(parts)) ||
                     (has_own_share && hostfs_below(rest, "/share"))))
            return (gsize)(rest - own_path);
    }
    return tree_length(own_path);
}

/* Takes the person out of the first `length` bytes of a path. Root is nobody in particular. */
static char *without_person(const Review *review, const char *own_path, gsize length)
{
    g_autofree char *tree = g_strndup(own_path, length);
    const char *in_home = hostfs_below(tree, "/root") ? NULL : find_below_home(review, tree);
    GString *path = g_string_new(in_home ? PROFILE_HOME : "");

    g_string_append(path, in_home ? in_home : tree);
    for (guint i = 0; !review->sharing->is_for_own_use && i < review->names->len; i++) {
        if (names_a_person(review, path->str) && has_word(path->str, review->names->pdata[i]))
            g_string_replace(path, review->names->pdata[i], "~", 0);
    }
    return g_string_free(g_string_append(path, own_path + length), FALSE);
}

static const char *without_root(const Review *review, const char *path)
{
    const char *rest = *review->sharing->root ? hostfs_below(path, review->sharing->root) : path;

    return rest && !*rest ? "/" : rest;
}

static gboolean is_in_place(const Review *review, const char *path)
{
    return path_is_installed(without_root(review, path)) || path_is_beside(path, review->program);
}

static gboolean is_document(const Review *review, const char *path, const struct statx *status)
{
    const Sharing *sharing = review->sharing;

    if (sharing->is_for_own_use || g_str_equal(path, review->program))
        return FALSE;
    if (uid_is_person(status->stx_uid) && status->stx_uid != review->program_owner &&
        !hostfs_below(review->program, path))
        return TRUE;
    return sharing->given && !is_in_place(review, path) &&
           ((S_ISREG(status->stx_mode) && evidence_was_given(sharing->given, path)) ||
            is_below_any(path, (char *const *)review->walked->pdata, review->walked->len));
}

static gboolean is_asked_for(const Sharing *sharing, const char *path)
{
    return sharing->keeps_personal ||
           (sharing->included &&
            is_below_any(path, sharing->included, g_strv_length((GStrv)sharing->included)));
}

/* The path as the profile has it, or NULL if it is personal. `status` is NULL for the app's name.
 */
static char *share_path(const Review *review, const char *path, const struct statx *status)
{
    const char *own_path = without_root(review, path) ? without_root(review, path) : path;

    if (is_asked_for(review->sharing, path))
        return g_strdup(own_path);
    gsize length = measure_software_tree(review, own_path);
    if (review->sharing->is_for_own_use && (!status || path_is_beside(path, review->program)))
        length = strlen(own_path);
    if (length > 0)
        return without_person(review, own_path, length);
    if (is_in_personal_place(review, own_path) || (status && is_document(review, path, status)))
        return NULL;
    return g_strdup(own_path);
}

/* ---- The entries ---- */

static void note_left_out(const Review *review, const ProfileEntry *entry)
{
    LeftOut *left_out = review->left_out;
    guint64 bytes = profile_entry_bytes(review->app, entry);

    left_out->files += bytes > 0;
    left_out->bytes += bytes;
    if (bytes > left_out->largest_bytes) {
        g_free(left_out->largest);
        left_out->largest = g_strdup(entry->path);
        left_out->largest_bytes = bytes;
    }
}

static gboolean review_entry(void *data, ProfileEntry *entry)
{
    const Review *review = data;
    const char *own_path = without_root(review, entry->path);
    const Mount *mount = mounts_find(review->mounts, entry->path);
    struct statx found = {0};

    if (!own_path || (mount && mount->class == MOUNT_MEMORY))
        return FALSE;
    /* A name that leads nowhere is a search of the app's own, or else a temporary file. What the
     * kernel has cached will do, and spares a server thousands of questions. */
    if (statx(AT_FDCWD, entry->path, AT_SYMLINK_NOFOLLOW | AT_STATX_DONT_SYNC, STATX_BASIC_STATS,
              &found) < 0 &&
        (entry->range_count > 0 ||
         !(review->sharing->is_for_own_use || is_in_place(review, entry->path))))
        return FALSE;

    char *new_path = share_path(review, entry->path, &found);
    if (!new_path) {
        note_left_out(review, entry);
        return FALSE;
    }
    g_free(entry->path);
    entry->path = new_path;
    entry->size_bytes = entry->range_count > 0 ? found.stx_size : 0;
    return TRUE;
}

static void find_folders(Review *review)
{
    const Sharing *sharing = review->sharing;

    for (guint i = 0; i < review->app->entries->len; i++) {
        const ProfileEntry *entry = profile_entry(review->app, i);
        const char *own_path = without_root(review, entry->path);
        g_autofree char *tree = own_path ? g_strndup(own_path, tree_length(own_path)) : NULL;

        if (entry->is_listed && sharing->given && evidence_was_given(sharing->given, entry->path))
            g_ptr_array_add(review->walked, g_strdup(entry->path));
        if (entry->range_count > 0 && tree && *tree &&
            g_str_has_prefix(own_path + strlen(tree), "/lib") &&
            !g_ptr_array_find_with_equal_func(review->trees, tree, g_str_equal, NULL))
            g_ptr_array_add(review->trees, g_steal_pointer(&tree));
    }
}

/* A name can have a second path in it, after --env. */
static char *review_name(const Review *review)
{
    g_auto(GStrv) parts = g_strsplit(review->app->name, " --env ", 2);

    for (guint i = 0; parts[i]; i++) {
        g_autofree char *part = parts[i];

        parts[i] = part[0] == '/' ? share_path(review, part, NULL) : g_strdup(part);
        if (!parts[i]) {
            parts[i] = g_steal_pointer(&part);
            review->left_out->hides_name = TRUE;
            return g_strdup(PROFILE_UNNAMED);
        }
    }
    return g_strjoinv(" --env ", parts);
}

void profile_prepare_to_share(ProfileApp *app, const Sharing *sharing, LeftOut *left_out)
{
    g_autoptr(GPtrArray) mounts = mounts_read("/proc", "self");
    g_autoptr(GPtrArray) homes = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GPtrArray) names = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GPtrArray) walked = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GPtrArray) trees = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *program = appname_file(app->name);
    Review review = {
        app, sharing, homes, names, mounts, walked, trees, program, .left_out = left_out};
    struct stat status;

    if (program[0] == '/' && stat(program, &status) == 0)
        review.program_owner = status.st_uid;
    find_people(&review);
    find_folders(&review);
    profile_filter(app, review_entry, &review);

    char *new_name = review_name(&review);
    g_free(app->name);
    app->name = new_name;
}
