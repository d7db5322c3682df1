#include "profile/library.h"

#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "autoclose.h"
#include "build-config.h"
#include "profile/format.h"
#include "profile/index.h"
#include "stem.h"
#include "tasks.h"
#include "util/json.h"
#include "util/log.h"
#include "util/loop.h"
#include "util/text.h"

/* A package manager puts many files in place in a row. */
#define RESCAN_DELAY_MS 300
#define WATCHED_EVENTS (IN_CLOSE_WRITE | IN_CREATE | IN_DELETE | IN_MOVE | IN_MOVE_SELF)

/* These take the place of pids in the task queue, which runs the tasks of each in order. Launches
 * wait for the index, and not for what is wanted ahead. */
enum {
    SEQUENCE_LAUNCHES = 1,
    SEQUENCE_AHEAD,
};

typedef struct {
    guint name_hash, stem_hash;
    guint path; /* its offset in Library.paths */
} Listing;

struct Library {
    Pipeline *pipeline;
    Scanners *scanners;
    Updates *updates;
    void (*added)(void *data);
    void *data;

    GStrv folders;
    GArray *listings;  /* Listing; of two for one app, the later counts */
    GString *paths;    /* of the files, each with its NUL */
    char *problem;     /* with the last file that could not be used, or NULL */
    guint scans;       /* that are under way */
    GPtrArray *wanted; /* the names of apps that are yet to be read, to be fetched ahead */
    gboolean has_added;
    TaskQueue *tasks;
    int watch_fd;
    guint task_source, watch_source, rescan_source;
};

/* A task's data. */
typedef struct {
    uid_t uid;
    char name[];
} Request;

/* ---- Adding an app ---- */

static const char *find_refusal(const Pipeline *pipeline, const char *name)
{
    const App *known = catalog_find_app(pipeline->catalog, name);

    if (name[0] != '/')
        return "it names no program";
    if (pipeline_refuses(pipeline, name, EVERY_USER))
        return "apps.never or `preloadctl never` names it";
    if (!prefix_accepts(pipeline->config->exeprefix, name))
        return "system.exeprefix leaves it out";
    if (known && known->starts > 0 && known->footprint.launches > 0)
        return "what was learned of it here comes first";
    return NULL;
}

const char *library_adopt(Pipeline *pipeline, const ProfileApp *from, uid_t uid)
{
    const char *refusal = find_refusal(pipeline, from->name);
    App *app = catalog_find_app(pipeline->catalog, from->name);
    ProfileUse use = {"", pipeline->config->mapprefix, uid};

    if (refusal)
        return refusal;
    if (!app || app->starts == 0)
        app = pipeline_add_unstarted(pipeline, from->name, from->is_ahead);
    profile_apply(from, app, pipeline->catalog, &use);
    return NULL;
}

/* A profile that came with no user is fetched as nobody, until somebody starts its app. */
static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    App *app = catalog_app(data, event->app);

    if (event->type != PRELOAD_EVENT_START || app->starts != 1)
        return;
    for (guint i = 0; i < app->footprint.entry_count; i++) {
        if (app->footprint.entries[i].uid == UID_UNKNOWN)
            app->footprint.entries[i].uid = uid;
    }
}

/* ---- Reading a profile ---- */

static void note_problem(Library *library, const char *problem)
{
    if (g_strcmp0(library->problem, problem) != 0)
        log_warning("a profile is left out: %s", problem);
    g_free(library->problem);
    library->problem = g_strdup(problem);
}

/* The app's own listing, or else that of another version of it. */
static Listing *find_listing(const Library *library, const char *name)
{
    guint name_hash = g_str_hash(name);
    guint hash = library->listings->len > 0 ? stem_hash(name) : 0;
    Listing *of_stem = NULL;

    for (guint i = library->listings->len; i-- > 0;) {
        Listing *listing = &g_array_index(library->listings, Listing, i);
        if (listing->stem_hash == hash && listing->name_hash == name_hash)
            return listing;
        if (listing->stem_hash == hash && !of_stem)
            of_stem = listing;
    }
    return of_stem;
}

static GBytes *read_whole(const char *path)
{
    return profile_read_bytes(path, PROFILE_MAX_BYTES, FALSE, NULL);
}

static const ProfileApp *find_app_or_other_version(const Profile *profile, const char *name)
{
    const ProfileApp *app = profile_find_app(profile, name);

    for (guint i = 0; !app && i < profile->len; i++) {
        if (stem_is_shared(((ProfileApp *)profile->pdata[i])->name, name))
            app = profile->pdata[i];
    }
    return app;
}

/* For a task. Returns whether it added an app. */
static gboolean load(Library *library, const Request *request)
{
    Listing *listing = find_listing(library, request->name);
    g_autoptr(GError) error = NULL;

    if (!listing)
        return FALSE;
    const char *path = library->paths->str + listing->path;
    g_autoptr(GBytes) bytes = task_queue_ask(library->tasks, read_whole, path);
    if (!bytes)
        return FALSE;
    g_autoptr(Profile) profile = profile_parse_bytes(bytes, path, &error);
    if (!profile) {
        note_problem(library, error->message);
        listing->stem_hash = 0;
        return FALSE;
    }

    const ProfileApp *app = find_app_or_other_version(profile, request->name);
    library->scanners->tick(library->scanners->data);
    if (!app || library_adopt(library->pipeline, app, request->uid) != NULL)
        return FALSE;
    log_info("%s begins with the profile %s", app->name, path);
    return TRUE;
}

static void load_for_launch(void *owner, int sequence, const void *data, gsize size)
{
    Library *library = owner;
    const Request *request = data;
    gboolean is_added = load(library, request);

    if (task_queue_will_retry(library->tasks))
        return;
    gboolean is_other_version =
        is_added && !catalog_find_app(library->pipeline->catalog, request->name);
    if (!is_other_version ||
        !updates_start_version_search(library->updates, request->name, request->uid))
        scanners_adopt(library->scanners, request->name);
}

static void load_ahead(void *owner, int sequence, const void *data, gsize size)
{
    Library *library = owner;

    library->has_added |= load(library, data);
}

static void request_load(Library *library, int sequence, TaskFunc task, const char *name, uid_t uid)
{
    gsize size = sizeof(Request) + strlen(name) + 1;
    g_autofree Request *request = g_malloc(size);

    request->uid = uid;
    memcpy(request->name, name, strlen(name) + 1);
    task_queue_run(library->tasks, sequence, task, request, size);
}

gboolean library_start_profile_search(Library *library, const char *name, uid_t uid)
{
    /* Either way the task has to wait, so scanners_adopt() is not called before this returns. */
    if (library->scans == 0 && !find_listing(library, name))
        return FALSE;
    request_load(library, SEQUENCE_LAUNCHES, load_for_launch, name, uid);
    return TRUE;
}

/* ---- The index ---- */

static gboolean is_wanted_ahead(const Pipeline *pipeline, const char *name, gboolean is_marked)
{
    return (is_marked || app_list_matches(pipeline->config->always, name)) &&
           !catalog_find_app(pipeline->catalog, name) && !find_refusal(pipeline, name);
}

static void take_line(Library *library, char *line)
{
    char kind = strsep(&line, " ")[0];
    char *first = strsep(&line, " ");

    text_decode_word(first);
    if (kind == INDEX_PROBLEM) {
        note_problem(library, first);
        return;
    }
    text_decode_word(line);
    Listing listing = {g_str_hash(line), stem_hash(line), (guint)library->paths->len};
    g_array_append_val(library->listings, listing);
    g_string_append_len(library->paths, first, (gssize)strlen(first) + 1);
    if (is_wanted_ahead(library->pipeline, line, kind == INDEX_AHEAD))
        g_ptr_array_add(library->wanted, g_strdup(line));
}

/* A task, whose data is the argument of index_read(). */
static void read_index(void *owner, int sequence, const void *data, gsize size)
{
    Library *library = owner;
    g_autoptr(GBytes) index = task_queue_ask(library->tasks, index_read, data);

    if (task_queue_will_retry(library->tasks))
        return;
    g_autofree char *text = g_strdup(index ? g_bytes_get_data(index, NULL) : "");

    library->scans--;
    g_clear_pointer(&library->problem, g_free);
    g_array_set_size(library->listings, 0);
    g_string_truncate(library->paths, 0);
    for (char *rest = text; *rest;)
        take_line(library, strsep(&rest, "\n"));
}

static gboolean rescan(gpointer data)
{
    Library *library = data;
    g_autoptr(GString) folders = g_string_new(NULL);

    library->rescan_source = 0;
    for (char **folder = library->folders; *folder; folder++)
        g_string_append_printf(folders, "%s\n", *folder);
    library->scans++;
    task_queue_run(library->tasks, SEQUENCE_LAUNCHES, read_index, folders->str, folders->len + 1);
    return G_SOURCE_REMOVE;
}

static gboolean on_folder_change(int fd, GIOCondition condition, gpointer data)
{
    Library *library = data;
    char events[4096];

    while (read(fd, events, sizeof events) > 0)
        continue;
    if (!library->rescan_source)
        library->rescan_source = g_timeout_add(RESCAN_DELAY_MS, rescan, library);
    return G_SOURCE_CONTINUE;
}

static void stop_watching(Library *library)
{
    g_clear_handle_id(&library->rescan_source, g_source_remove);
    g_clear_handle_id(&library->watch_source, g_source_remove);
    close_if_open(&library->watch_fd);
    library->watch_fd = -1;
}

/* Most machines have no such folder, and then this costs no descriptor. */
static void watch_folders(Library *library)
{
    guint watched = 0;

    stop_watching(library);
    library->watch_fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    for (char **folder = library->folders; *folder; folder++)
        watched += inotify_add_watch(library->watch_fd, *folder, WATCHED_EVENTS) >= 0;
    if (watched > 0)
        library->watch_source = loop_watch_fd(library->watch_fd, on_folder_change, library);
    else
        stop_watching(library);
}

static void add_usual_folders(GPtrArray *folders)
{
    const char *const tops[] = {DATA_DIR, SYSCONF_DIR, g_get_user_data_dir(),
                                g_get_user_config_dir()};

    for (guint i = 0; i < (geteuid() == 0 ? 2 : G_N_ELEMENTS(tops)); i++)
        g_ptr_array_add(folders, g_build_filename(tops[i], "preload", "profiles", NULL));
}

void library_scan(Library *library, char *const *folders)
{
    GPtrArray *all = g_ptr_array_new();

    for (; *folders; folders++) {
        if (g_str_equal(*folders, "auto"))
            add_usual_folders(all);
        else
            g_ptr_array_add(all, g_strdup(*folders));
    }
    g_ptr_array_add(all, NULL);
    g_strfreev(library->folders);
    library->folders = (GStrv)g_ptr_array_free(all, FALSE);
    watch_folders(library);
    rescan(library);
}

void library_describe(GString *out, const Library *library)
{
    json_put_int(out, "profiles", library->listings->len);
    json_put_text(out, "profile_problem", library->problem);
}

/* ---- Life ---- */

/* One task cannot begin another, so the loads that an index asks for begin here. */
static gboolean on_tasks_ready(int fd, GIOCondition condition, gpointer data)
{
    Library *library = data;

    task_queue_resume(library->tasks);
    for (guint i = 0; i < library->wanted->len; i++)
        request_load(library, SEQUENCE_AHEAD, load_ahead, library->wanted->pdata[i], UID_UNKNOWN);
    g_ptr_array_set_size(library->wanted, 0);
    if (library->has_added && !task_queue_holds(library->tasks, SEQUENCE_AHEAD)) {
        library->has_added = FALSE;
        library->added(library->data);
    }
    return G_SOURCE_CONTINUE;
}

Library *library_new(Scanners *scanners, Updates *updates, void (*added)(void *data), void *data)
{
    Library *library = g_new(Library, 1);

    *library = (Library){
        .pipeline = scanners->pipeline,
        .scanners = scanners,
        .updates = updates,
        .added = added,
        .data = data,
        .listings = g_array_new(FALSE, FALSE, sizeof(Listing)),
        .paths = g_string_new(NULL),
        .wanted = g_ptr_array_new_with_free_func(g_free),
        .tasks = task_queue_new(library),
        .watch_fd = -1,
    };
    library->task_source = loop_watch_fd(task_queue_fd(library->tasks), on_tasks_ready, library);
    pipeline_add_observer(library->pipeline,
                          (Observer){.event = on_event, .data = library->pipeline->catalog});
    return library;
}

void library_free(Library *library)
{
    stop_watching(library);
    g_source_remove(library->task_source);
    task_queue_free(library->tasks);
    g_ptr_array_unref(library->wanted);
    g_array_unref(library->listings);
    g_string_free(library->paths, TRUE);
    g_strfreev(library->folders);
    g_free(library->problem);
    g_free(library);
}
