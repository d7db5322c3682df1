#include "stream.h"

#define MAX_STREAMS 128
/* A tree that opens nothing for this long is taken to have finished one job and begun another. */
#define JOB_GAP_S 5.0
/* Bounds the sets of files that jobs have opened, to about 2 MB in all. */
#define MAX_OPENED_FILES (1U << 17)
#define OPENED_FILE_BYTES 16

typedef struct {
    guint64 tree; /* first, as the key */
    double used_s;
    preload_file_id last_file;
    GHashTable *opened; /* the ids of the files that this job has opened */
    Track tracks[TRIES];
    GList link;
} Stream;

void streams_init(Model *model)
{
    model->streams = g_hash_table_new(g_int64_hash, g_int64_equal);
}

static void drop_oldest_stream(Model *model)
{
    Stream *stream = g_queue_pop_head_link(&model->streams_by_age)->data;
    g_hash_table_remove(model->streams, stream);
    for (guint trie = 0; trie < TRIES; trie++)
        track_clear(&stream->tracks[trie], &model->files.bytes);
    model->opened_files -= g_hash_table_size(stream->opened);
    g_hash_table_unref(stream->opened);
    g_free(stream);
}

void streams_clear(Model *model)
{
    while (model->streams_by_age.head)
        drop_oldest_stream(model);
    g_hash_table_unref(model->streams);
}

gsize streams_bytes(const Model *model)
{
    return model->streams_by_age.length * sizeof(Stream) +
           (gsize)model->opened_files * OPENED_FILE_BYTES;
}

static Stream *ensure_stream(Model *model, const struct preload_event *event)
{
    while (model->opened_files > MAX_OPENED_FILES)
        drop_oldest_stream(model);

    Stream *stream = g_hash_table_lookup(model->streams, &event->tree);
    if (stream) {
        g_queue_unlink(&model->streams_by_age, &stream->link);
    } else {
        if (model->streams_by_age.length >= MAX_STREAMS)
            drop_oldest_stream(model);
        stream = g_new(Stream, 1);
        *stream = (Stream){event->tree, event->time_s, .opened = g_hash_table_new(NULL, NULL),
                           .link.data = stream};
        for (guint trie = 0; trie < TRIES; trie++)
            track_init(&stream->tracks[trie], trie, &model->rules[trie]);
        g_hash_table_add(model->streams, stream);
    }
    g_queue_push_tail_link(&model->streams_by_age, &stream->link);
    return stream;
}

static void begin_job(Model *model, Stream *stream)
{
    model->opened_files -= g_hash_table_size(stream->opened);
    g_hash_table_remove_all(stream->opened);
    track_reset(&stream->tracks[TRIE_FIRST], &model->files.bytes);
    /* What was forecast before the gap may have been evicted since. */
    g_array_set_size(stream->tracks[TRIE_ALL].awaited, 0);
}

/* Successive uses of one file widen its range; otherwise the latest stands, as files change. */
static File *note_file(Model *model, const Stream *stream, const struct preload_event *event)
{
    bool widens = event->file == stream->last_file && files_find(&model->files, event->file);
    File *file = files_ensure(&model->files, event->file, event->app);
    files_touch(&model->files, file);
    if (file->app != event->app)
        file->app = 0;

    guint64 start = MIN(event->offset, G_MAXINT64);
    guint64 end = start + MIN(event->length, model->max_file_bytes);
    if (widens) {
        end = MAX(end, file->offset + file->length);
        start = MIN(start, file->offset);
    }
    file->offset = start;
    file->length = MIN(end - start, model->max_file_bytes);
    return file;
}

/* The tries overlap. Each file is named once, and none may look likelier than the next file. */
static void tidy_guesses(GArray *guesses)
{
    guint kept = MIN(guesses->len, 1);
    for (guint i = 1; i < guesses->len; i++) {
        Guess guess = g_array_index(guesses, Guess, i);
        guess.probability = MIN(guess.probability, g_array_index(guesses, Guess, 0).probability);
        bool repeats = false;
        for (guint j = 0; j < kept && !repeats; j++)
            repeats = g_array_index(guesses, Guess, j).file == guess.file;
        if (!repeats)
            g_array_index(guesses, Guess, kept++) = guess;
    }
    g_array_set_size(guesses, kept);
}

void streams_use(Model *model, const struct preload_event *event, GArray *guesses)
{
    files_trim(&model->files);
    Stream *stream = ensure_stream(model, event);
    if (event->time_s - stream->used_s > JOB_GAP_S)
        begin_job(model, stream);
    /* Reading on in a file is no new step: how reads are cut up differs from run to run. */
    bool reads_on = event->file == stream->last_file && event->offset > 0;
    File *file = note_file(model, stream, event);
    stream->used_s = event->time_s;
    stream->last_file = event->file;
    if (reads_on)
        return;

    bool is_first = model->follows_first_uses &&
                    g_hash_table_add(stream->opened, GUINT_TO_POINTER(event->file));
    model->opened_files += is_first;
    for (guint trie = 0; trie < (is_first ? TRIES : TRIE_FIRST); trie++) {
        track_learn(&stream->tracks[trie], file, &model->files.bytes);
        track_forecast(&stream->tracks[trie], file, guesses);
    }
    tidy_guesses(guesses);
}
