#include "programs/preload-run/learning.h"

#include <poll.h>
#include <unistd.h>

#include "autoclose.h"
#include "catalog/learning.h"

/* A command that is ending waits this long for its profile to be written. */
#define WRITING_MS 3000
/* A first run that writes more files is taken to fill a cache, as Python does with byte code. */
#define MAX_CREATED_FILES 16

struct Learning {
    const Store *store;
    Recording *recording;
    Sharing sharing;
    int writer_fd; /* a pipe that ends with the last process that was to write the profile */
};

Learning *learning_new(const Store *store, char *const *command)
{
    Learning *learning = g_new(Learning, 1);
    GStrv given = g_new0(char *, g_strv_length((GStrv)command));

    for (guint i = 1, count = 0; command[i]; i++)
        count += (given[count] = realpath(command[i], NULL)) != NULL;
    *learning = (Learning){
        store, recording_new(), {"", store->is_in_cache, given, .is_for_own_use = TRUE}, -1};
    return learning;
}

/* A run that failed or filled a cache may be unlike the next, so that one learns too. This ends
 * when two in a row have read about as many files. */
static gboolean may_be_unusual(const Learning *learning, const ProfileApp *app, gboolean has_failed)
{
    const Profile *last = learning->store->profile;
    int files = (int)profile_totals(app).files;
    int last_files = last && last->len > 0 ? (int)profile_totals(last->pdata[0]).files : 0;

    return (has_failed || g_hash_table_size(learning->recording->created) > MAX_CREATED_FILES) &&
           ABS(files - last_files) > files / MINOR_CHANGE_DIVISOR;
}

/* Another process writes, so that a cache which does not answer holds up no traced one. */
static void save(void *data, gboolean has_failed, gboolean waits)
{
    Learning *learning = data;
    autoclose int earlier_fd = learning->writer_fd;
    int ends[2] = {-1, -1};

    if (pipe(ends) == 0 && fork() == 0) {
        Profile *profile = profile_new();
        ProfileApp *app = recording_finish(learning->recording, profile, learning->recording->app);

        alarm(WATCH_QUIET_S);
        profile_prepare_to_share(app, &learning->sharing, &(LeftOut){0});
        poll(&(struct pollfd){earlier_fd, POLLIN}, 1, earlier_fd < 0 ? 0 : WRITING_MS);
        store_write(learning->store, profile, may_be_unusual(learning, app, has_failed));
        _exit(0);
    }
    close(ends[1]);
    learning->writer_fd = ends[0];
    poll(&(struct pollfd){ends[0], POLLIN}, 1, waits ? WRITING_MS : 0);
}

void learning_run(Learning *learning, const Watched *watched)
{
    tracer_watch(learning->recording, watched, save, learning);
}
