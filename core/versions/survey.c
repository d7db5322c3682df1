#include "versions/survey.h"

#include <string.h>
#include <time.h>
#include <unistd.h>

#include "catalog/paths.h"
#include "fetch/pacer.h"
#include "stem.h"
#include "versions/candidates.h"

/* Each name of a path takes a level of recursion, and perhaps a search. */
#define MAX_DEPTH 64
/* Smaller files are fetched whole anyway, and looking at each would hold up a launch. */
#define LARGE_PAGES 1024
/* A file whose size has changed by less than this share is taken to be laid out as before. */
#define SAME_SIZE_DIVISOR 200

typedef struct {
    Search search;
    /* A path -> the path that has taken its place. The two differ only in their last name. */
    GHashTable *moves;
    uid_t owner;        /* of the outermost candidate that was taken last */
    gboolean has_moves; /* other than from a path to itself */
    char *layers;       /* the folder of numbered layers in which the program has moved, or NULL */
    Pacer pacer;        /* its job is NULL if a launch is waiting */
} Walk;

Survey *survey_new(GPtrArray *mounts, int watch_fd)
{
    Survey *survey = g_new0(Survey, 1);

    survey->mounts = g_ptr_array_ref(mounts);
    survey->watch_fd = watch_fd;
    survey->paths = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    survey->resized = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    survey->watches = g_array_new(FALSE, FALSE, sizeof(int));
    survey->users = g_array_new(FALSE, FALSE, sizeof(uid_t));
    return survey;
}

void survey_free(Survey *survey)
{
    g_ptr_array_unref(survey->mounts);
    g_hash_table_unref(survey->paths);
    g_hash_table_unref(survey->resized);
    g_array_unref(survey->watches);
    g_array_unref(survey->users);
    g_free(survey->program);
    g_free(survey->launched);
    g_free(survey->folders[0]);
    g_free(survey->folders[1]);
    g_free(survey->new_program);
    g_free(survey);
}

/* ---- Finding moves ---- */

/* NOLINTBEGIN(misc-no-recursion): MAX_DEPTH bounds it. */
static gboolean follow(Walk *walk, const char *folder, char **names, gboolean has_moved,
                       gboolean must_exist);

/* Takes the first candidate, of those with a standing between the two, that has the rest of the
 * path. */
static gboolean take_candidate(Walk *walk, const GArray *candidates, Standing least, Standing most,
                               const char *path, char **rest)
{
    for (guint i = 0; i < candidates->len; i++) {
        const Candidate *candidate = &g_array_index(candidates, Candidate, i);
        if (candidate->standing < least || candidate->standing > most ||
            !follow(walk, candidate->path, rest, TRUE, TRUE))
            continue;
        g_hash_table_insert(walk->moves, g_strdup(path), g_strdup(candidate->path));
        walk->owner = candidate->facts.owner;
        walk->has_moves = TRUE;
        return TRUE;
    }
    return FALSE;
}

/* Goes from a folder along the names, and notes the moves on the way. Returns whether that led to a
 * file. Where there is no choice, the file is not looked at. */
static gboolean follow(Walk *walk, const char *folder, char **names, gboolean has_moved,
                       gboolean must_exist)
{
    if (!*names)
        return !must_exist || folders_await(walk->search.folders, folder);

    g_autofree char *path = g_build_filename(folder, *names, NULL);
    const char *known = g_hash_table_lookup(walk->moves, path);
    if (known && stem_kind(*names) != VERSION_NONE)
        folders_visit(walk->search.folders, folder);
    if (known)
        return follow(walk, known, names + 1, has_moved || !g_str_equal(known, path), must_exist);
    if (stem_kind(*names) == VERSION_NONE)
        return follow(walk, path, names + 1, has_moved, must_exist);

    g_autoptr(GArray) candidates =
        candidates_find(&walk->search, folder, *names, !names[1], has_moved);
    return take_candidate(walk, candidates, STANDING_NEWER, STANDING_LINKED, path, names + 1) ||
           follow(walk, path, names + 1, has_moved, must_exist || candidates->len > 0) ||
           take_candidate(walk, candidates, STANDING_IF_GONE, STANDING_IF_GONE, path, names + 1);
}

/* NOLINTEND(misc-no-recursion) */

static void find_moves(Walk *walk, const char *path)
{
    g_auto(GStrv) names = stem_kind(path) == VERSION_NONE ? NULL : g_strsplit(path + 1, "/", -1);

    if (names && g_strv_length(names) <= MAX_DEPTH)
        follow(walk, "/", names, FALSE, FALSE);
}

/* Where the moves so far take a path, or NULL if they leave it. */
static char *apply_moves(const Walk *walk, const char *path)
{
    g_autoptr(GString) moved = g_string_new(NULL);

    for (const char *name = path, *end; *name; name = end) {
        end = strchrnul(name + 1, '/');
        g_string_append_len(moved, name, end - name);
        const char *known = g_hash_table_lookup(walk->moves, moved->str);
        if (known)
            g_string_assign(moved, known);
    }
    return g_str_equal(moved->str, path) ? NULL : g_strdup(moved->str);
}

/* ---- The program ---- */

/* Notes the moves from one path to another with the same stem. Returns whether they differ by more
 * than plain numbers, or by a folder that is named by a number alone, as a container's layers are.
 */
static gboolean add_moves_between(Walk *walk, const char *from, const char *to)
{
    g_auto(GStrv) old_names = g_strsplit(from + 1, "/", -1);
    g_auto(GStrv) new_names = g_strsplit(to + 1, "/", -1);
    g_autoptr(GString) folder = g_string_new(NULL);
    VersionKind strongest = VERSION_NONE;

    for (guint i = 0; old_names[i] && new_names[i]; i++) {
        g_autofree char *old_path = g_strconcat(folder->str, "/", old_names[i], NULL);
        g_string_append_printf(folder, "/%s", new_names[i]);
        if (g_str_equal(old_names[i], new_names[i]))
            continue;
        strongest = MAX(strongest, stem_kind(new_names[i]));
        if (!walk->layers && new_names[i + 1] && !new_names[i][strspn(new_names[i], G_CSET_DIGITS)])
            walk->layers = g_path_get_dirname(folder->str);
        g_hash_table_insert(walk->moves, g_steal_pointer(&old_path), g_strdup(folder->str));
    }
    return strongest > VERSION_NUMBER || walk->layers;
}

/* A trusted folder may still be one that others can write to. */
static gboolean has_trusted_owner(const Walk *walk, const Survey *survey, const char *program)
{
    FileFacts old_facts;
    FileFacts facts;

    if (!folders_probe(walk->search.folders, program, &facts))
        return FALSE;
    return facts.owner == 0 || facts.owner == walk->owner || facts.owner == survey->sole_user ||
           (folders_probe(walk->search.folders, survey->program, &old_facts) &&
            facts.owner == old_facts.owner);
}

/* A tool such as uv makes a new environment for each run. The new folder takes the old one's place
 * if that is gone, or both are named as mkdtemp's are. */
static void follow_throwaway(Walk *walk, Survey *survey)
{
    gboolean are_temporary = TRUE;
    FileFacts facts;

    for (int i = 0; i < 2; i++) {
        const char *name = path_name(survey->folders[i]);
        are_temporary &= g_str_has_prefix(name + (*name == '.'), "tmp") && strlen(name) > 8;
    }
    if (!survey->is_launched_by_sole_user ||
        (!are_temporary && folders_probe(walk->search.folders, survey->folders[0], &facts)) ||
        !folders_probe(walk->search.folders, survey->folders[1], &facts) ||
        facts.changed_s <= survey->program_since_s ||
        (facts.owner != 0 && facts.owner != survey->sole_user))
        return;
    g_hash_table_insert(walk->moves, g_strdup(survey->folders[0]), g_strdup(survey->folders[1]));
    walk->has_moves = TRUE;
    survey->new_program = g_strdup(survey->launched);
}

static void follow_program(Walk *walk, Survey *survey)
{
    if (survey->folders[0]) {
        follow_throwaway(walk, survey);
        return;
    }
    walk->search.is_program = TRUE;
    walk->search.since_s = survey->program_since_s;
    walk->search.launched = survey->launched;
    walk->search.takes_newer_hash = survey->launched && survey->is_launched_by_sole_user;
    find_moves(walk, survey->program);

    g_autofree char *moved = apply_moves(walk, survey->program);
    if (moved && (!survey->launched || g_str_equal(moved, survey->launched)) &&
        has_trusted_owner(walk, survey, moved)) {
        survey->new_program = g_steal_pointer(&moved);
        return;
    }
    g_hash_table_remove_all(walk->moves);
    if (survey->launched && add_moves_between(walk, survey->program, survey->launched)) {
        survey->new_program = g_strdup(survey->launched);
        survey->is_beside = walk->has_moves = TRUE;
    } else {
        g_hash_table_remove_all(walk->moves);
    }
}

static gboolean is_reached_by_all(const Survey *survey, Users *users, const char *path)
{
    for (guint i = 0; i < survey->users->len; i++) {
        uid_t uid = g_array_index(survey->users, uid_t, i);
        int found = access_look_up_as(users, uid, UID_UNKNOWN, path, FALSE, NULL);
        if (found < 0)
            return FALSE;
        close(found);
    }
    return TRUE;
}

/* The files beside a program that stays are those of its own version, wherever a link leads. */
static void pin_program(Walk *walk, const char *program)
{
    for (const char *end = program; *end;) {
        end = strchrnul(end + 1, '/');
        g_hash_table_insert(walk->moves, g_strndup(program, (gsize)(end - program)),
                            g_strndup(program, (gsize)(end - program)));
    }
}

/* ---- Its files ---- */

static gboolean is_resized(const Walk *walk, const JobFile *file, const char *moved)
{
    gint64 old_bytes = (gint64)(file->version.pages * PAGE_BYTES);
    FileFacts facts;

    return file->version.pages >= LARGE_PAGES &&
           folders_probe(walk->search.folders, moved, &facts) &&
           ABS((gint64)facts.size_bytes - old_bytes) > old_bytes / SAME_SIZE_DIVISOR;
}

/* Yields to other users of the disk, if the last step read from it. */
static gboolean may_go_on(Walk *walk)
{
    if (walk->pacer.job && !pacer_end_step(&walk->pacer))
        walk->pacer.job->cancelled = TRUE;
    return !walk->search.job->cancelled;
}

/* Only files that are read can show a move. A name that is looked up need never have existed. */
static void follow_files(Walk *walk, Survey *survey, Users *users)
{
    const Job *job = walk->search.job;

    g_clear_pointer(&walk->search.targets, g_ptr_array_unref);
    walk->search = (Search){walk->search.folders,
                            job,
                            survey->sole_user,
                            survey->files_since_s,
                            .takes_newer_hash = survey->new_program != NULL,
                            .layers = walk->layers};
    for (guint i = 0; i < job->files->len && may_go_on(walk); i++) {
        const JobFile *file = job_file(job, i);
        if (file->range_count == 0 ||
            !access_become(users, file->starter == UID_UNKNOWN ? file->uid : file->starter))
            continue;
        find_moves(walk, file->path);
        /* An update may make its folder first, and fill it much later. */
        if (walk->pacer.job && (file->was_missing || (file->flags & ENTRY_MOVED)))
            survey->has_found_missing |=
                folders_await(walk->search.folders, file->path) && file->was_missing;
    }
    for (guint i = 0; walk->has_moves && i < job->files->len && may_go_on(walk); i++) {
        const char *path = job_file(job, i)->path;
        char *moved = apply_moves(walk, path);
        if (!moved)
            continue;
        if (is_resized(walk, job_file(job, i), moved))
            g_hash_table_add(survey->resized, g_strdup(path));
        g_hash_table_insert(survey->paths, g_strdup(path), moved);
    }
}

static double thread_cpu_s(void)
{
    struct timespec now = {0};

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void survey_run(Job *job, Users *users)
{
    Survey *survey = job->task_data;
    double began_s = thread_cpu_s();
    g_autoptr(Folders) folders = folders_new(survey->mounts, survey->watch_fd, survey->watches);
    g_autoptr(GHashTable) moves = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    Walk walk = {{folders, job, survey->sole_user}, moves};

    if (job->mode.priority == JOB_BACKGROUND)
        walk.pacer = pacer_begin_steps(job);
    if (survey->program && !survey->is_starting && access_become(users, survey->uid))
        follow_program(&walk, survey);
    /* A version that is closed to one of the app's users does not replace the one that they have.
     */
    if (survey->new_program && !is_reached_by_all(survey, users, survey->new_program))
        survey->is_beside = TRUE;
    if (survey->program && !survey->new_program)
        pin_program(&walk, survey->program);
    if (survey->new_program || !survey->launched)
        follow_files(&walk, survey, users);
    g_clear_pointer(&walk.search.targets, g_ptr_array_unref);
    g_free(walk.layers);
    survey->has_run = !job->cancelled;
    survey->cpu_s = thread_cpu_s() - began_s;
}
