#include "programs/preload/naming.h"

#include "fetch/engine.h"

typedef struct {
    MenuQuery query;
    GStrv names; /* the answer, or NULL */
} Lookup;

struct Namer {
    Pipeline *pipeline;
    const Filesystems *filesystems;
    Executors *executors;
    GArray *waiting; /* Lookup */
    /* While `running` is not NULL, these belong to a worker. */
    GArray *running;
    Menu *menu;
    char *proc_root;
};

static void lookup_clear(gpointer data)
{
    Lookup *lookup = data;

    g_free(lookup->query.program);
    g_strfreev(lookup->names);
}

static GArray *lookups_new(void)
{
    GArray *lookups = g_array_new(FALSE, FALSE, sizeof(Lookup));

    g_array_set_clear_func(lookups, lookup_clear);
    return lookups;
}

/* A Job.task. The menu checks each user's rights itself, as scanners do, since the way to a
 * container's files may be closed to its users. */
static void read_menus(Job *job, Users *users)
{
    const Namer *namer = job->data;
    g_autoptr(HostFs) hostfs = access_become(users, 0) ? hostfs_new(namer->proc_root) : NULL;

    for (guint i = 0; hostfs && i < namer->running->len && !job->cancelled; i++) {
        Lookup *lookup = &g_array_index(namer->running, Lookup, i);
        lookup->names = menu_find_names(namer->menu, hostfs, &lookup->query);
    }
}

static void begin_lookups(Namer *namer);

static void give_names(void *data, const Job *job, gboolean is_last)
{
    Namer *namer = data;
    g_autoptr(GArray) lookups = g_steal_pointer(&namer->running);

    for (guint i = 0; i < lookups->len; i++) {
        const Lookup *lookup = &g_array_index(lookups, Lookup, i);
        App *app = catalog_find_app(namer->pipeline->catalog, lookup->query.program);
        /* The process may have ended too soon to show the way to the entry that it has. */
        if (app && lookup->names && app_has_user(app, lookup->query.uid) &&
            (lookup->names[0] || !app_menu_names(app, lookup->query.uid)))
            app_set_menu_names(app, lookup->query.uid, (const char *const *)lookup->names);
    }
    begin_lookups(namer);
}

/* A login starts a hundred programs, so those that come during one job share the next. */
static void begin_lookups(Namer *namer)
{
    const Config *config = namer->pipeline->config;

    if (namer->running || namer->waiting->len == 0)
        return;
    namer->running = namer->waiting;
    namer->waiting = lookups_new();
    g_free(namer->proc_root);
    namer->proc_root = g_strdup(config->proc_root);

    Job *job = job_new((JobMode){JOB_TASK, JOB_BACKGROUND, JOB_MAY_WAKE}, NULL);
    for (guint i = 0; i < namer->running->len; i++) {
        const MenuQuery *query = &g_array_index(namer->running, Lookup, i).query;
        job_add_file(job, query->program, NULL, query->uid, UID_UNKNOWN);
    }
    job->task = read_menus;
    job->task_queue = "menus";
    job->done = give_names;
    job->data = namer;
    if (!engine_try_task(namer->executors, namer->filesystems, config, job))
        g_clear_pointer(&namer->running, g_array_unref);
}

static void find_names(void *data, const MenuQuery *query)
{
    Namer *namer = data;
    Lookup lookup = {*query};

    for (guint i = 0; i < namer->waiting->len; i++) {
        const MenuQuery *other = &g_array_index(namer->waiting, Lookup, i).query;
        if (other->uid == query->uid && g_str_equal(other->program, query->program))
            return;
    }
    lookup.query.program = g_strdup(query->program);
    g_array_append_val(namer->waiting, lookup);
    begin_lookups(namer);
}

Namer *namer_new(Scanners *scanners, Executors *executors)
{
    Namer *namer = g_new(Namer, 1);

    *namer = (Namer){scanners->pipeline, scanners->filesystems, executors, lookups_new(),
                     .menu = menu_new()};
    scanners->find_names = find_names;
    scanners->naming_data = namer;
    return namer;
}

void namer_free(Namer *namer)
{
    g_array_unref(namer->waiting);
    menu_free(namer->menu);
    g_free(namer->proc_root);
    g_free(namer);
}
