#include "state/store.h"

#include <errno.h>
#include <fcntl.h>
#include <glib-unix.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "autoclose.h"
#include "state/format.h"
#include "state/legacy.h"
#include "state/snapshot.h"
#include "util/error.h"
#include "util/log.h"

#define DAMAGED_SUFFIX ".damaged"
#define LEGACY_SUFFIX ".0.6.4"
#define MAX_COPIES 10
#define MAX_LINKS 8
#define LEGACY_MAX_BYTES ((guint64)128 << 20)

typedef struct {
    SavedFunc done;
    void *data;
} Waiter;

typedef struct {
    const Store *store;
    GHashTable *sections;
    GArray *waiters;
    GError *error;
} Save;

struct Store {
    char *path;
    int lock;
    char *refusal;     /* why the file must not be replaced */
    const char *aside; /* the suffix of a copy that must be made before it is */
    char *problem;
    Save *running, *next;
    pthread_t writer;
    int wakeup;
    guint source;
};

/* ---- What must come before a save ---- */

/* The state file itself is replaced at each save, so the lock is on a file beside it. This fails
 * only if another daemon has it: where no lock can be made, `lock` stays -1 and errno says why. */
static gboolean take_lock(Store *store, GError **error)
{
    g_autofree char *path = g_strconcat(store->path, ".lock", NULL);
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);

    if (fd < 0)
        return TRUE;
    if (fcntl(fd, F_SETLK, &lock) == 0) {
        store->lock = fd;
        return TRUE;
    }
    gboolean held = (errno == EAGAIN || errno == EACCES) && fcntl(fd, F_GETLK, &lock) == 0;
    close(fd);
    return !held ||
           fail(error, "%s is in use by another preload, pid %d", store->path, (int)lock.l_pid);
}

static char *copy_path(const Store *store, const char *suffix, int number)
{
    return number ? g_strdup_printf("%s%s.%d", store->path, suffix, number)
                  : g_strconcat(store->path, suffix, NULL);
}

/* A second name keeps the file as it is, and the save replaces only the first. */
static gboolean make_copy(Store *store, GError **error)
{
    g_autofree char *copy = NULL;

    for (int number = 0; number < MAX_COPIES && (!copy || g_file_test(copy, G_FILE_TEST_EXISTS));
         number++) {
        g_free(copy);
        copy = copy_path(store, store->aside, number);
    }
    if (link(store->path, copy) == 0 || rename(store->path, copy) == 0)
        log_notice("the original is kept as %s", copy);
    else if (errno != ENOENT)
        return fail_errno(error, "cannot set %s aside", store->path);
    store->aside = NULL;
    return TRUE;
}

/* A disk that was full or read-only at the start allowed neither the lock nor the copy. */
static gboolean prepare(Store *store, GError **error)
{
    if (store->refusal)
        return fail(error, "%s", store->refusal);
    return (store->lock >= 0 || take_lock(store, error)) &&
           (!store->aside || make_copy(store, error));
}

/* ---- Saving ---- */

static gboolean write_file(const char *path, GHashTable *sections, GError **error)
{
    g_autofree char *draft = g_strconcat(path, ".new", NULL);
    g_autofree char *directory = g_path_get_dirname(path);

    g_mkdir_with_parents(directory, 0755);
    unlink(draft);
    autoclose int fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return fail_errno(error, "cannot create %s", draft);
    if (!state_write(fd, sections) || fsync(fd) < 0 || rename(draft, path) < 0) {
        fail_errno(error, "cannot save %s", path);
        unlink(draft);
        return FALSE;
    }

    /* The rename is only safe once the directory is on disk too. */
    autoclose int directory_fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory_fd >= 0)
        fsync(directory_fd);
    return TRUE;
}

static void *write_in_background(void *data)
{
    Save *save = data;

    if (save->store->path && !save->error)
        write_file(save->store->path, save->sections, &save->error);
    g_clear_pointer(&save->sections, g_hash_table_unref);
    eventfd_write(save->store->wakeup, 1);
    return NULL;
}

static void begin_next(Store *store)
{
    if (store->running || !store->next)
        return;
    store->running = g_steal_pointer(&store->next);
    if (store->path)
        prepare(store, &store->running->error);
    if (pthread_create(&store->writer, NULL, write_in_background, store->running) != 0) {
        store->writer = pthread_self();
        write_in_background(store->running);
    }
}

static gboolean on_saved(int fd, GIOCondition condition, gpointer data)
{
    Store *store = data;
    eventfd_t count;

    if (!pthread_equal(store->writer, pthread_self()))
        pthread_join(store->writer, NULL);
    eventfd_read(fd, &count);

    Save *save = g_steal_pointer(&store->running);
    const char *problem = save->error ? save->error->message : NULL;
    if (problem && g_strcmp0(problem, store->problem) != 0)
        log_error("%s; the old state is kept", problem);
    else if (!problem && store->path)
        log_at(store->problem ? PRELOAD_LOG_NOTICE : PRELOAD_LOG_DEBUG, "saved %s", store->path);
    g_free(store->problem);
    store->problem = g_strdup(problem);

    for (guint i = 0; i < save->waiters->len; i++) {
        const Waiter *waiter = &g_array_index(save->waiters, Waiter, i);
        waiter->done(waiter->data, save->error);
    }
    g_array_unref(save->waiters);
    g_clear_error(&save->error);
    g_free(save);
    begin_next(store);
    return G_SOURCE_CONTINUE;
}

void store_save(Store *store, GHashTable *sections, SavedFunc done, void *data)
{
    Waiter waiter = {done, data};

    if (!store->next) {
        store->next = g_new0(Save, 1);
        store->next->store = store;
        store->next->waiters = g_array_new(FALSE, FALSE, sizeof(Waiter));
    }
    g_clear_pointer(&store->next->sections, g_hash_table_unref);
    store->next->sections = sections;
    if (done)
        g_array_append_val(store->next->waiters, waiter);
    begin_next(store);
}

void store_flush(Store *store)
{
    while (store->running)
        on_saved(store->wakeup, G_IO_IN, store);
}

/* ---- Loading ---- */

void store_erase_copies(Store *store, GPtrArray *deleted)
{
    store->aside = NULL;
    for (int number = 0; store->path && number < MAX_COPIES; number++) {
        g_autofree char *damaged = copy_path(store, DAMAGED_SUFFIX, number);
        g_autofree char *legacy = copy_path(store, LEGACY_SUFFIX, number);
        if (unlink(damaged) == 0)
            g_ptr_array_add(deleted, g_steal_pointer(&damaged));
        if (unlink(legacy) == 0)
            g_ptr_array_add(deleted, g_steal_pointer(&legacy));
    }
}

static void refuse_saving(Store *store, const char *cause)
{
    store->refusal =
        g_strdup_printf("%s %s, so it is left alone and nothing is saved", store->path, cause);
    store->problem = g_strdup(store->refusal);
    log_error("%s", store->refusal);
}

static void set_aside(Store *store, Pipeline *pipeline, const char *suffix)
{
    store->aside = suffix;
    store_save(store, snapshot_take(pipeline), NULL, NULL);
}

static void import_legacy(Store *store, Pipeline *pipeline, guint64 size)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *text = NULL;
    gsize length = 0;
    guint damaged = 0;

    if (size > LEGACY_MAX_BYTES)
        log_error("cannot import %s: it is over the limit of 128 MiB", store->path);
    else if (!g_file_get_contents(store->path, &text, &length, &error) ||
             !legacy_import(pipeline, text, length, &damaged, &error))
        log_error("cannot import %s: %s", store->path, error->message);
    else
        log_notice("imported %u apps from the preload 0.6.4 state %s",
                   catalog_app_count(pipeline->catalog), store->path);
    if (damaged > 0)
        log_warning("%s is damaged: %u of its records are lost", store->path, damaged);
    set_aside(store, pipeline, LEGACY_SUFFIX);
}

static void report_damage(const Store *store, const Parsed *parsed, guint refused)
{
    g_autoptr(GString) losses = g_string_new(NULL);

    if (parsed->excess)
        g_string_append_printf(losses, "%s; ", parsed->excess);
    if (parsed->damaged > 0)
        g_string_append_printf(losses,
                               "%u unreadable stretches, the first at line %" G_GUINT64_FORMAT "; ",
                               parsed->damaged, parsed->first_damaged_line);
    if (parsed->expected < 0)
        g_string_append(losses, "its end is lost, and any records there; ");
    else
        g_string_append_printf(losses, "%" G_GINT64_FORMAT " records are lost; ",
                               MAX(parsed->expected - (gint64)parsed->records, 0));
    if (refused > 0)
        g_string_append_printf(losses, "%u more depended on those or were out of range; ", refused);
    log_warning("%s is damaged: %skept %" G_GUINT64_FORMAT " records", store->path, losses->str,
                parsed->records - refused);
}

static void load_current(Store *store, Pipeline *pipeline, int fd)
{
    g_auto(Parsed) parsed = {0};
    g_autoptr(GError) error = NULL;

    if (!state_parse(fd, &parsed, &error))
        log_error("%s: %s", store->path, error->message);
    if (parsed.version > STATE_VERSION) {
        g_autofree char *cause =
            g_strdup_printf("is from a newer preload (format version %u; this one reads %d)",
                            parsed.version, STATE_VERSION);
        refuse_saving(store, cause);
        return;
    }

    guint refused = snapshot_restore(pipeline, parsed.sections);
    if (parsed.version > 0 && parsed.damaged == 0 && refused == 0 &&
        parsed.expected == (gint64)parsed.records)
        return;
    pipeline_filter_sections(pipeline);
    report_damage(store, &parsed, refused);
    set_aside(store, pipeline, DAMAGED_SUFFIX);
}

void store_load(Store *store, Pipeline *pipeline)
{
    int fd = store->path ? open(store->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
    struct stat status;
    char start[4096] = "";

    if (fd < 0) {
        if (store->path && errno != ENOENT) {
            g_autofree char *cause = g_strdup_printf("cannot be read (%s)", g_strerror(errno));
            refuse_saving(store, cause);
        }
        return;
    }
    if (fstat(fd, &status) < 0 || status.st_size == 0) {
        /* An empty file is an empty model. */
    } else if ((guint64)status.st_size > STATE_MAX_BYTES) {
        log_error("%s is over the limit of 512 MiB: starting afresh", store->path);
        set_aside(store, pipeline, DAMAGED_SUFFIX);
    } else if (pread(fd, start, sizeof start - 1, 0) > 0 && legacy_detect(start)) {
        import_legacy(store, pipeline, (guint64)status.st_size);
    } else {
        load_current(store, pipeline, fd);
    }
    close(fd);
}

/* ---- Opening ---- */

/* Saving must replace what a link points to, and never the link, even before the first save. */
static char *find_final_target(const char *path)
{
    char *current = g_strdup(path);
    char *target = NULL;

    for (int links = 0; links < MAX_LINKS && (target = g_file_read_link(current, NULL)); links++) {
        g_autofree char *link = current;
        g_autofree char *directory = g_path_get_dirname(link);
        current = g_path_is_absolute(target) ? g_strdup(target)
                                             : g_build_filename(directory, target, NULL);
        g_free(target);
    }
    return current;
}

static gboolean claim(Store *store, GError **error)
{
    g_autofree char *directory = g_path_get_dirname(store->path);
    struct stat status;

    if (stat(store->path, &status) == 0 && !S_ISREG(status.st_mode))
        return fail(error, "the state file %s is not a regular file", store->path);
    if (g_mkdir_with_parents(directory, 0755) < 0 && errno != EROFS && errno != ENOSPC)
        return fail_errno(error, "cannot create the state directory %s", directory);
    if (!take_lock(store, error))
        return FALSE;
    if (store->lock < 0)
        log_warning("cannot lock %s: %s", store->path, g_strerror(errno));
    return TRUE;
}

Store *store_open(const char *path, GError **error)
{
    Store *store = g_new0(Store, 1);

    store->lock = -1;
    store->wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    store->source = g_unix_fd_add(store->wakeup, G_IO_IN, on_saved, store);
    if (!*path || g_str_equal(path, "/dev/null"))
        return store;

    store->path = find_final_target(path);
    if (claim(store, error))
        return store;
    store_free(store);
    return NULL;
}

void store_free(Store *store)
{
    store_flush(store);
    g_source_remove(store->source);
    close(store->wakeup);
    close_if_open(&store->lock);
    g_free(store->path);
    g_free(store->refusal);
    g_free(store->problem);
    g_free(store);
}

const char *store_path(const Store *store)
{
    return store->path;
}

const char *store_problem(const Store *store)
{
    return store->problem;
}

gboolean store_will_retry(const Store *store)
{
    return store->problem && !store->refusal;
}
