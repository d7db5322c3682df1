#include "scan/evidence.h"

#include <string.h>

#include "appname.h"
#include "catalog/groups.h"
#include "catalog/kinds.h"
#include "catalog/paths.h"

/* Each program has a bit in FileUse. Helpers beyond these count as the launch's own. */
#define MAX_PROGRAMS 64
/* Few programs read this much of one file of their own to start, and most films are larger. */
#define LARGE_BYTES ((guint64)100 << 20)
/* This little may be settings in an unusual place, and costs next to nothing if it is not. */
#define FEW_BYTES ((guint64)2 << 20)
#define FEW_FILES 16
/* An app remembers at least so many single sightings, or those of two launches like the last. */
#define LEAST_SEEN_ONCE 256

/* FileUse.history: what was known of a file before this launch. */
enum {
    NOT_LOOKED_UP,
    NEVER_SEEN,
    PUT_ASIDE, /* never seen, and now in App.seen_once */
    SEEN_ONCE,
    IN_FOOTPRINT,
};

struct Evidence {
    Observation *observation;
    OwnerFunc owner_of;
    gboolean is_private;
    GPtrArray *programs;     /* names: the launch's own, and then its helpers' */
    GPtrArray *files;        /* for each of those, the program, script or folder in its name */
    GHashTable *arguments;   /* hashes of the last part of each */
    GHashTable *given_paths; /* the same, of those with a slash in them */
    GHashTable *taken_back;  /* hashes of the last part of programs' names */
    guint own_word;          /* the hash of the name by which the app was executed */
    guint64 optional;        /* the bits of helpers that are apps, and are not always started */
    gboolean has_weighed;
};

static void add_program(Evidence *evidence, const char *program)
{
    g_ptr_array_add(evidence->programs, g_strdup(program));
    g_ptr_array_add(evidence->files, appname_file(program));
}

Evidence *evidence_new(Observation *observation, const char *program, OwnerFunc owner_of,
                       gboolean is_private)
{
    Evidence *evidence = g_new(Evidence, 1);

    *evidence = (Evidence){
        .observation = observation,
        .owner_of = owner_of,
        .is_private = is_private,
        .programs = g_ptr_array_new_with_free_func(g_free),
        .files = g_ptr_array_new_with_free_func(g_free),
        .arguments = g_hash_table_new(NULL, NULL),
        .given_paths = g_hash_table_new(NULL, NULL),
        .taken_back = g_hash_table_new(NULL, NULL),
    };
    add_program(evidence, program);
    observation_launch(observation)->is_partial = is_private;
    return evidence;
}

void evidence_free(Evidence *evidence)
{
    g_ptr_array_unref(evidence->programs);
    g_ptr_array_unref(evidence->files);
    g_hash_table_unref(evidence->arguments);
    g_hash_table_unref(evidence->given_paths);
    g_hash_table_unref(evidence->taken_back);
    g_free(evidence);
}

/* ---- Arguments ----
 *
 * They are matched by their last part alone, which is the same in every mount namespace and working
 * directory. A false match only makes a file wait for its second sighting. */

static gpointer name_key(const char *path)
{
    return GUINT_TO_POINTER(g_str_hash(path_name(path)));
}

static void add_word(Evidence *evidence, const char *word)
{
    g_autofree char *name = g_path_get_basename(word);

    /* An interpreter is given its script, and a wrapper script is often named like its program. */
    if (name_key(name) != name_key(evidence->files->pdata[0]) &&
        g_str_hash(name) != evidence->own_word)
        g_hash_table_add(evidence->arguments, name_key(name));
}

void evidence_add_argument(Evidence *evidence, guint64 position, const char *word)
{
    if (position == 0) {
        evidence->own_word = g_str_hash(path_name(word));
        return;
    }
    add_word(evidence, word);
    if (*word != '-' && strchr(word, '/')) {
        g_autofree char *name = g_path_get_basename(word);
        g_hash_table_add(evidence->given_paths, name_key(name));
    }

    /* One word can hold a command, as after `sh -c`, or a path after `--file=`. */
    g_auto(GStrv) parts = g_strsplit_set(word, " \t\n;&|='\"", -1);
    for (guint i = 0; parts[i]; i++)
        add_word(evidence, parts[i]);
}

gboolean evidence_was_given(const Evidence *evidence, const char *path)
{
    return g_hash_table_contains(evidence->arguments, name_key(path));
}

/* ---- Who used what ---- */

/* The program's place in Evidence.programs, or 0. The latest helpers are the likeliest. */
static guint find_program(const Evidence *evidence, const char *program)
{
    for (guint i = evidence->programs->len - 1; program && i > 0; i--) {
        if (g_str_equal(evidence->programs->pdata[i], program))
            return i;
    }
    return 0;
}

void evidence_note_use(Evidence *evidence, FileUse *use, const char *program, pid_t pid,
                       gboolean is_read)
{
    guint64 bit = (guint64)1 << find_program(evidence, program);

    use->pid = use->named_by == 0 || use->pid == pid ? pid : -1;
    use->named_by |= bit;
    if (is_read)
        use->read_by |= bit;
}

void evidence_add_helper(Evidence *evidence, const char *program, pid_t pid, uid_t uid)
{
    if (g_str_equal(program, evidence->programs->pdata[0]))
        return;
    if (find_program(evidence, program) == 0 && evidence->programs->len < MAX_PROGRAMS)
        add_program(evidence, program);

    FileUse *use = observation_add(evidence->observation, program, PRELOAD_USE_NAME, 0, 0, uid);
    if (use)
        evidence_note_use(evidence, use, NULL, pid, FALSE);
}

void evidence_take_back(Evidence *evidence, const char *program, pid_t pid)
{
    /* It has counted as a helper until now. The first bit is the launch's own program. */
    guint64 helper_bit = ((guint64)1 << find_program(evidence, program)) & ~(guint64)1;

    if (program && !g_str_equal(program, evidence->programs->pdata[0]))
        g_hash_table_add(evidence->taken_back, name_key(program));
    for (guint i = 0; (pid || helper_bit) && i < observation_file_count(evidence->observation);
         i++) {
        FileUse *use = observation_file(evidence->observation, i);
        guint64 bits = pid != 0 && use->pid == pid ? G_MAXUINT64 : helper_bit;
        use->named_by &= ~bits;
        use->read_by &= ~bits;
    }
}

/* ---- Helpers ---- */

/* A program of the menu is never a mere helper, unless the app is its wrapper. */
static guint64 find_optional_helpers(const Evidence *evidence, const Catalog *catalog,
                                     const App *app, const Footprint *footprint)
{
    guint64 optional = 0;

    for (guint i = 1; i < evidence->programs->len; i++) {
        const App *helper = catalog_find_app(catalog, evidence->programs->pdata[i]);
        if (helper &&
            ((footprint->launches > 0 && !footprint_always_starts(footprint, catalog, helper)) ||
             (!app->outlives_program && app_is_other_in_menu(catalog, helper, app))))
            optional |= (guint64)1 << i;
    }
    return optional;
}

static Verdict judge_by_user(const Evidence *evidence, const FileUse *use)
{
    const char *path = use->file->path;
    guint64 bit_of_file = (guint64)1 << find_program(evidence, path);

    if (g_hash_table_contains(evidence->taken_back, name_key(path)) ||
        !(use->named_by & ~evidence->optional))
        return VERDICT_LEAVE_OUT;
    if (!(use->read_by & ~evidence->optional) || (bit_of_file & evidence->optional))
        return VERDICT_NAME_ONLY;
    return VERDICT_LEARN;
}

/* ---- A person's data ---- */

typedef struct {
    const Evidence *evidence;
    GPtrArray *walked; /* the directories that were given as arguments, and listed */
    uid_t program_owner;
} Judge;

static gboolean was_walked(const Judge *judge, const char *path)
{
    for (guint i = 0; i < judge->walked->len; i++) {
        gsize length = strlen(judge->walked->pdata[i]);
        if (strncmp(path, judge->walked->pdata[i], length) == 0 &&
            (path[length] == '/' || path[length] == '\0'))
            return TRUE;
    }
    return FALSE;
}

/* A search lists its top folder at once, often before any scanner can see listings. So a folder
 * that was plainly given as a path counts without one, unless the program itself lies in it. */
static gboolean is_in_given_folder(const Evidence *evidence, const char *path)
{
    if (g_hash_table_size(evidence->given_paths) == 0)
        return FALSE;

    g_autofree char *folder = g_strdup(path);
    for (char *end = strrchr(folder, '/'); end && end > folder; end = strrchr(folder, '/')) {
        if (strncmp(evidence->files->pdata[0], folder, (gsize)(end - folder) + 1) == 0)
            return FALSE;
        *end = '\0';
        if (g_hash_table_contains(evidence->given_paths, name_key(folder)))
            return TRUE;
    }
    return FALSE;
}

static gboolean is_program(const Evidence *evidence, const char *path)
{
    return find_program(evidence, path) > 0 ||
           g_ptr_array_find_with_equal_func(evidence->files, path, g_str_equal, NULL);
}

/* A runtime is given the folder of its app, as by `electron .` or `java -cp classes`. */
static gboolean is_program_folder(const Evidence *evidence, const char *folder)
{
    g_autofree char *with_slash = g_strconcat(folder, "/", NULL);

    return g_str_equal(with_slash, evidence->files->pdata[0]);
}

static gboolean is_beside_its_user(const Evidence *evidence, const FileUse *use)
{
    for (guint i = 0; i < evidence->programs->len; i++) {
        if ((i == 0 || (use->named_by >> i & 1)) &&
            path_is_beside(use->file->path, evidence->files->pdata[i]))
            return TRUE;
    }
    return FALSE;
}

/* Whether a user owns the file, and someone else the program. */
static gboolean has_other_owner(const Judge *judge, const char *path)
{
    uid_t owner = judge->evidence->owner_of(path);

    return owner != 0 && owner != UID_UNKNOWN && owner != judge->program_owner;
}

static gboolean is_personal(const Judge *judge, const FileUse *use, guint64 bytes)
{
    const char *path = use->file->path;

    if (is_program(judge->evidence, path))
        return FALSE;
    if (was_walked(judge, path) || (!use->is_mapped && is_in_given_folder(judge->evidence, path)))
        return TRUE;

    gboolean was_given = evidence_was_given(judge->evidence, path);
    gboolean is_in_place =
        is_beside_its_user(judge->evidence, use) || path_is_installed(path) || path_is_hidden(path);
    if (is_in_place && (!was_given || use->is_mapped))
        return FALSE;
    if (!is_in_place && (was_given || path_is_in_personal_folder(path)))
        return TRUE;
    return bytes > LARGE_BYTES || (bytes > 0 && has_other_owner(judge, path));
}

static gboolean is_public(const Evidence *evidence, const FileUse *use)
{
    const char *path = use->file->path;

    return is_program(evidence, path) ||
           (!evidence_was_given(evidence, path) && (use->is_mapped || path_is_installed(path)));
}

/* ---- Second sightings ---- */

static guint8 look_up_history(const FileUse *use, const Footprint *footprint, GHashTable *seen_once)
{
    if (footprint->launches > 0 && footprint_find(footprint, use->file->id))
        return IN_FOOTPRINT;
    if (g_hash_table_contains(seen_once, GUINT_TO_POINTER(g_str_hash(use->file->path))))
        return SEEN_ONCE;
    return NEVER_SEEN;
}

/* The paths are kept as hashes, so a document that was opened once is named nowhere. */
static void put_aside(App *app, const GPtrArray *uses)
{
    guint room = CLAMP(2 * uses->len, LEAST_SEEN_ONCE, APP_MAX_SEEN_ONCE);

    for (guint i = 0; i < uses->len; i++) {
        FileUse *use = uses->pdata[i];
        guint32 hash = g_str_hash(use->file->path);
        g_array_append_val(app->seen_once, hash);
        use->history = PUT_ASIDE;
    }
    if (uses->len > 0 && app->seen_once->len > room)
        g_array_remove_range(app->seen_once, 0, app->seen_once->len - room);
}

/* Returns the files that are a person's, or were first used after a pause, and have no history. */
static GPtrArray *find_unproven(const Evidence *evidence)
{
    Observation *observation = evidence->observation;
    g_autoptr(GPtrArray) walked = g_ptr_array_new();
    g_autoptr(GPtrArray) personal = g_ptr_array_new();
    GPtrArray *unproven = g_ptr_array_new();
    Judge judge = {evidence, walked, evidence->owner_of(evidence->files->pdata[0])};
    guint64 personal_bytes = 0;

    for (guint i = 0; i < observation_file_count(observation); i++) {
        const FileUse *use = observation_file(observation, i);
        if (use->is_listed && evidence_was_given(evidence, use->file->path) &&
            !is_program_folder(evidence, use->file->path))
            g_ptr_array_add(walked, use->file->path);
    }
    for (guint i = 0; i < observation_file_count(observation); i++) {
        FileUse *use = observation_file(observation, i);
        guint64 bytes = observation_file_bytes(observation, i);
        if (use->verdict == VERDICT_LEAVE_OUT || use->history > PUT_ASIDE)
            continue;
        if (use->history == PUT_ASIDE) {
            use->verdict = VERDICT_LEAVE_OUT;
        } else if (use->follows_pause) {
            g_ptr_array_add(unproven, use);
        } else if (is_personal(&judge, use, bytes)) {
            g_ptr_array_add(personal, use);
            personal_bytes += bytes;
        }
    }
    if (personal_bytes > FEW_BYTES || personal->len > FEW_FILES)
        g_ptr_array_extend(unproven, personal, NULL, NULL);
    return unproven;
}

void evidence_weigh(Evidence *evidence, const Catalog *catalog, App *app, gboolean is_preview)
{
    Observation *observation = evidence->observation;
    const Footprint *footprint =
        &app->footprints[launch_main_kind(observation_launch(observation)->kind)];

    if (!evidence->owner_of)
        return;
    /* The late part of a launch is judged by what was known before its first part was learned. */
    if (!evidence->has_weighed)
        evidence->optional = find_optional_helpers(evidence, catalog, app, footprint);
    evidence->has_weighed = !is_preview;

    g_autoptr(GHashTable) seen_once = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < app->seen_once->len; i++)
        g_hash_table_add(seen_once, GUINT_TO_POINTER(g_array_index(app->seen_once, guint32, i)));
    for (guint i = 0; i < observation_file_count(observation); i++) {
        FileUse *use = observation_file(observation, i);
        if (use->history == NOT_LOOKED_UP)
            use->history = look_up_history(use, footprint, seen_once);
        use->verdict = judge_by_user(evidence, use);
        if (evidence->is_private && !is_public(evidence, use))
            use->verdict = VERDICT_LEAVE_OUT;
        if (use->verdict == VERDICT_LEARN && use->history == SEEN_ONCE)
            use->verdict = VERDICT_RECURS;
    }

    g_autoptr(GPtrArray) unproven = find_unproven(evidence);
    for (guint i = 0; i < unproven->len; i++)
        ((FileUse *)unproven->pdata[i])->verdict = VERDICT_LEAVE_OUT;
    if (!is_preview)
        put_aside(app, unproven);
}
