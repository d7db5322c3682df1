#include "programs/profiling/sharing.h"

#include <pwd.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "appname.h"
#include "catalog/paths.h"
#include "hostfs.h"
#include "mounts.h"

/* The people of this machine. */
typedef struct {
    GPtrArray *homes, *names;
} People;

typedef struct {
    const ProfileApp *app;
    const Sharing *sharing;
    People people;
    GPtrArray *mounts;
    GPtrArray *walked; /* the folders that the command was handed, and listed */
    char *program;     /* the file in the app's name, with the root before it */
    uid_t program_owner;
    LeftOut *left_out;
} Review;

void left_out_clear(LeftOut *left_out)
{
    g_free(left_out->largest);
}

/* ---- What is personal ---- */

static void add_home(People *people, const char *home)
{
    g_autofree char *real = home ? realpath(home, NULL) : NULL;

    if (real && !g_str_equal(real, "/"))
        g_ptr_array_add(people->homes, g_steal_pointer(&real));
}

static void add_person(People *people, const struct passwd *user)
{
    if (user && uid_is_person(user->pw_uid)) {
        add_home(people, user->pw_dir);
        g_ptr_array_add(people->names, g_strdup(user->pw_name));
    }
}

static People find_people(void)
{
    People people = {g_ptr_array_new_with_free_func(g_free),
                     g_ptr_array_new_with_free_func(g_free)};

    add_home(&people, g_getenv("HOME"));
    /* A directory service may not list its users. */
    add_person(&people, getpwuid(getuid()));
    setpwent();
    for (const struct passwd *user; (user = getpwent());)
        add_person(&people, user);
    endpwent();
    return people;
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
    const GPtrArray *names = review->people.names;

    for (guint i = 0; i < names->len; i++) {
        if (has_word(own_path, names->pdata[i]))
            return !is_below_any(own_path, packaged, G_N_ELEMENTS(packaged));
    }
    return FALSE;
}

/* `own_path` is without the root. */
static gboolean is_in_personal_place(const Review *review, const char *own_path)
{
    static char *const places[] = {"/run/user", "/var/mail", "/var/spool"};
    g_autofree char *as_folder = g_strconcat(own_path, "/", NULL);
    const GPtrArray *homes = review->people.homes;

    return path_is_in_personal_folder(as_folder) ||
           is_below_any(own_path, places, G_N_ELEMENTS(places)) ||
           is_below_any(own_path, (char *const *)homes->pdata, homes->len) ||
           names_a_person(review, own_path);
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

static gboolean is_document(const Review *review, const char *path, const struct stat *status)
{
    const Sharing *sharing = review->sharing;

    if (g_str_equal(path, review->program))
        return FALSE;
    if (uid_is_person(status->st_uid) && status->st_uid != review->program_owner &&
        !hostfs_below(review->program, path))
        return TRUE;
    return sharing->was_given && !is_in_place(review, path) &&
           ((S_ISREG(status->st_mode) && sharing->was_given(sharing->data, path)) ||
            is_below_any(path, (char *const *)review->walked->pdata, review->walked->len));
}

static gboolean is_asked_for(const Sharing *sharing, const char *path)
{
    return sharing->keeps_personal ||
           (sharing->included &&
            is_below_any(path, sharing->included, g_strv_length((GStrv)sharing->included)));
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
    struct stat status = {0};

    if (!own_path || (mount && mount->class == MOUNT_MEMORY))
        return FALSE;
    /* A name that leads nowhere is a search of the app's own, or else a temporary file. */
    if (lstat(entry->path, &status) < 0 &&
        (entry->range_count > 0 || !is_in_place(review, entry->path)))
        return FALSE;
    if (!is_asked_for(review->sharing, entry->path) &&
        (is_in_personal_place(review, own_path) || is_document(review, entry->path, &status))) {
        note_left_out(review, entry);
        return FALSE;
    }

    char *new_path = g_strdup(own_path);
    g_free(entry->path);
    entry->path = new_path;
    entry->size_bytes = entry->range_count > 0 ? (guint64)status.st_size : 0;
    return TRUE;
}

static void find_walked(Review *review)
{
    const Sharing *sharing = review->sharing;

    for (guint i = 0; sharing->was_given && i < review->app->entries->len; i++) {
        const ProfileEntry *entry = profile_entry(review->app, i);
        if (entry->is_listed && sharing->was_given(sharing->data, entry->path))
            g_ptr_array_add(review->walked, g_strdup(entry->path));
    }
}

/* A name can have a second path in it, after --env. */
static char *review_name(const Review *review)
{
    g_auto(GStrv) parts = g_strsplit(review->app->name, " --env ", 2);

    for (guint i = 0; parts[i]; i++) {
        g_autofree char *part = parts[i];
        const char *own_part = part[0] == '/' ? without_root(review, part) : part;

        parts[i] = g_strdup(own_part ? own_part : part);
        if (part[0] == '/' && !is_asked_for(review->sharing, part) &&
            is_in_personal_place(review, parts[i])) {
            review->left_out->hides_name = TRUE;
            return g_strdup(PROFILE_UNNAMED);
        }
    }
    return g_strjoinv(" --env ", parts);
}

void profile_prepare_to_share(ProfileApp *app, const Sharing *sharing, LeftOut *left_out)
{
    g_autoptr(GPtrArray) mounts = mounts_read("/proc", "self");
    g_autoptr(GPtrArray) walked = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *program = appname_file(app->name);
    Review review = {app, sharing, find_people(), mounts, walked, program, .left_out = left_out};
    struct stat status;

    if (program[0] == '/' && stat(program, &status) == 0)
        review.program_owner = status.st_uid;
    find_walked(&review);
    profile_filter(app, review_entry, &review);

    char *new_name = review_name(&review);
    g_free(app->name);
    app->name = new_name;
    g_ptr_array_unref(review.people.homes);
    g_ptr_array_unref(review.people.names);
}
