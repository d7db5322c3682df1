#include "versions/candidates.h"

#include <string.h>
#include <sys/stat.h>

#include "stem.h"
#include "util/sort.h"

/* Each candidate and each target costs lookups for every path below it, and users can make either
 * without end. */
#define MAX_CANDIDATES 32
#define MAX_TARGETS 64

/* The name whose candidates are wanted. */
typedef struct {
    const char *folder, *name;
    char *stem;
    VersionKind kind;
    gboolean has_moved;
    FileFacts facts; /* all zeros if it is gone */
    uid_t folder_owner;
} Place;

/* Anybody can make a similar name in /tmp. A folder's owner could replace the name itself. */
static gboolean is_trusted(const Search *search, const Place *place, uid_t owner)
{
    return owner == 0 || owner == search->sole_user || owner == place->folder_owner ||
           (place->facts.mode && owner == place->facts.owner);
}

/* Whether it may have changed since the old version was in use. If the clock has been set back to
 * before that time, so may all that bears a time up to the present. */
static gboolean is_newer(const Search *search, const FileFacts *facts)
{
    double now_s = (double)g_get_real_time() / G_USEC_PER_SEC;

    return facts->changed_s > search->since_s ||
           (search->since_s > now_s && facts->changed_s <= now_s);
}

/* ---- Links that the app followed ---- */

/* The path as it is in the new version that a target belongs to, or NULL. */
static char *move_into_target(const char *path, const GPtrArray *targets)
{
    for (guint i = 0; i < targets->len; i++) {
        const char *target = targets->pdata[i];
        const char *end = path;
        for (const char *slash = target; slash && *end; slash = strchr(slash + 1, '/'))
            end = strchrnul(end + 1, '/');
        g_autofree char *start = g_strndup(path, (gsize)(end - path));
        if (g_strcmp0(start, target) != 0 && stem_is_shared(start, target))
            return g_strconcat(target, end, NULL);
    }
    return NULL;
}

static void add_target(Search *search, const Place *place, const char *name)
{
    g_autofree char *moved = move_into_target(name, search->targets);
    const char *link = moved ? moved : name;
    FileFacts facts;

    if (!folders_probe(search->folders, link, &facts) || !S_ISLNK(facts.mode))
        return;
    g_autofree char *folder = g_path_get_dirname(link);
    folders_visit(search->folders, folder);
    if ((moved || is_newer(search, &facts)) && is_trusted(search, place, facts.owner)) {
        char *target = folders_resolve(search->folders, link);
        if (target)
            g_ptr_array_add(search->targets, target);
    }
}

/* In order of use, since one link may lead to a new folder of links, as a Nix profile does. */
static void find_targets(Search *search, const Place *place)
{
    const Job *job = search->job;
    g_autofree SortPair *names = g_new(SortPair, job->files->len + 1);
    guint count = 0;

    search->targets = g_ptr_array_new_with_free_func(g_free);
    for (guint i = 0; i < job->files->len; i++) {
        if (job_file(job, i)->range_count == 0)
            names[count++] = (SortPair){job_file(job, i)->order, i};
    }
    sort_pairs(names, count);
    for (guint i = 0; i < count && search->targets->len < MAX_TARGETS; i++)
        add_target(search, place, job_file(job, names[i].value)->path);
}

static gboolean is_a_target(Search *search, const Place *place, const char *path)
{
    if (!search->targets)
        find_targets(search, place);
    for (guint i = 0; i < search->targets->len; i++) {
        if (hostfs_below(search->targets->pdata[i], path))
            return TRUE;
    }
    return FALSE;
}

/* ---- Links beside the name ----
 *
 * A launcher follows these before the app starts, and only one scanner sees links at all. */

static GPtrArray *name_pointers(const Place *place)
{
    static const char *const usual[] = {"current", "active", "latest", "stable"};
    GPtrArray *names = g_ptr_array_new_with_free_func(g_free);
    gsize plain = strcspn(place->stem, (char[]){STEM_MARK, '\0'});

    for (guint i = 0; i < G_N_ELEMENTS(usual); i++)
        g_ptr_array_add(names, g_strdup(usual[i]));
    if (place->kind != VERSION_DOTTED || plain < 2 || g_ascii_isalnum(place->name[plain - 1]))
        return names;
    /* "app" for "app-1.2", and "libx.so.1" for "libx.so.1.2". */
    if (place->name[plain - 1] != '.')
        g_ptr_array_add(names, g_strndup(place->name, plain - 1));
    for (const char *dot = strchr(place->name + plain, '.'); dot; dot = strchr(dot + 1, '.'))
        g_ptr_array_add(names, g_strndup(place->name, (gsize)(dot - place->name)));
    return names;
}

static GPtrArray *find_pointed(const Search *search, const Place *place)
{
    g_autoptr(GPtrArray) names = name_pointers(place);
    GPtrArray *pointed = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; i < names->len; i++) {
        g_autofree char *link = g_build_filename(place->folder, names->pdata[i], NULL);
        char *target = NULL;
        FileFacts facts;
        if (folders_probe(search->folders, link, &facts) && S_ISLNK(facts.mode) &&
            is_newer(search, &facts) && is_trusted(search, place, facts.owner) &&
            (target = folders_resolve(search->folders, link)))
            g_ptr_array_add(pointed, target);
    }
    return pointed;
}

/* ---- Claims ---- */

static Standing judge(Search *search, const Place *place, const Candidate *candidate,
                      GPtrArray *pointed)
{
    gboolean is_new = is_newer(search, &candidate->facts);
    /* A hash alone does not tell a file's next version from any other file. */
    gboolean is_nameless = place->kind == VERSION_HASH && !place->stem[1];

    if (g_ptr_array_find_with_equal_func(pointed, candidate->path, g_str_equal, NULL) ||
        is_a_target(search, place, candidate->path))
        return STANDING_LINKED;
    if (is_nameless && S_ISREG(candidate->facts.mode))
        return STANDING_NONE;
    if (search->takes_newer_hash && is_new && place->kind == VERSION_HASH && !place->has_moved &&
        S_ISDIR(candidate->facts.mode) && (search->is_program || !is_nameless))
        return STANDING_NEWER;
    if (is_new && g_strcmp0(place->folder, search->layers) == 0)
        return STANDING_NEWER;
    if (is_new || place->has_moved || (search->is_program && place->kind > VERSION_NUMBER))
        return search->is_program || !place->facts.mode ? STANDING_IF_GONE : STANDING_NONE;
    return STANDING_NONE;
}

static int compare_candidates(gconstpointer first, gconstpointer second)
{
    const Candidate *a = first;
    const Candidate *b = second;

    if (a->standing != b->standing)
        return (int)b->standing - (int)a->standing;
    if (a->facts.changed_s != b->facts.changed_s)
        return a->facts.changed_s < b->facts.changed_s ? 1 : -1;
    return strverscmp(b->path, a->path);
}

static void candidate_clear(gpointer candidate)
{
    g_free(((Candidate *)candidate)->path);
}

static void add_candidates(Search *search, Place *place, gboolean is_file, GArray *candidates)
{
    const GPtrArray *names = folders_versions(search->folders, place->folder, place->name);
    g_autofree char *own_path = g_build_filename(place->folder, place->name, NULL);
    g_autoptr(GPtrArray) pointed = NULL;

    for (guint i = 0; names && i < names->len; i++) {
        g_autofree char *path = g_build_filename(place->folder, names->pdata[i], NULL);
        Candidate candidate = {path};
        if (g_str_equal(path, own_path) ||
            (search->launched && !hostfs_below(search->launched, path)) ||
            !folders_probe(search->folders, path, &candidate.facts) ||
            (candidate.facts.mode & S_IFMT) != (is_file ? S_IFREG : S_IFDIR))
            continue;
        if (!pointed) {
            folders_probe(search->folders, own_path, &place->facts);
            pointed = find_pointed(search, place);
        }
        if (is_trusted(search, place, candidate.facts.owner))
            candidate.standing = judge(search, place, &candidate, pointed);
        if (candidate.standing == STANDING_NONE)
            continue;
        candidate.path = g_steal_pointer(&path);
        g_array_append_val(candidates, candidate);
    }
}

GArray *candidates_find(Search *search, const char *folder, const char *name, gboolean is_file,
                        gboolean has_moved)
{
    GArray *candidates = g_array_new(FALSE, FALSE, sizeof(Candidate));
    const FileFacts *facts = folders_visit(search->folders, folder);
    Place place = {folder, name, .has_moved = has_moved, .folder_owner = facts->owner};

    g_array_set_clear_func(candidates, candidate_clear);
    /* No name has come or gone in a folder that has not changed. */
    if (!is_newer(search, facts) && !has_moved && !search->launched)
        return candidates;
    /* Of a profile's files, times tell nothing. Only one that is not here can have moved. */
    if (search->since_s == LEARNED_ELSEWHERE_S && !search->launched) {
        g_autofree char *path = g_build_filename(folder, name, NULL);
        if (folders_probe(search->folders, path, &place.facts))
            return candidates;
    }
    place.stem = stem_of(name, &place.kind);
    add_candidates(search, &place, is_file, candidates);
    g_free(place.stem);
    g_array_sort(candidates, compare_candidates);
    return g_array_set_size(candidates, MIN(candidates->len, MAX_CANDIDATES));
}
