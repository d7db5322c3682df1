#include "track.h"

#include <string.h>

/* Like the kernel's read-ahead, the window grows while forecasts come true and shrinks when they do
 * not, so a wrong turn wastes little. */
#define FIRST_WINDOW_FILES 8
/* About a second of a rotating disk. Reading further ahead would only queue behind it. */
#define WINDOW_BYTES ((guint64)128 << 20)
/* The most files that a jump carries into the next partition as its context. */
#define JUMP_ORDER 6

void track_init(Track *track, Trie trie, const Rules *rules)
{
    *track = (Track){
        .trie = trie,
        .rules = rules,
        .contexts = g_array_new(FALSE, FALSE, sizeof(Context)),
        .awaited = g_array_new(FALSE, FALSE, sizeof(preload_file_id)),
        .window = MIN(FIRST_WINDOW_FILES, rules->lookahead_files),
    };
}

void track_clear(Track *track, gsize *bytes)
{
    for (guint i = 0; i < track->contexts->len; i++)
        file_unref(g_array_index(track->contexts, Context, i).root, bytes);
    g_array_unref(track->contexts);
    g_array_unref(track->awaited);
}

void track_reset(Track *track, gsize *bytes)
{
    track_clear(track, bytes);
    track_init(track, track->trie, track->rules);
}

/* NULL if the context's node has been renumbered or forgotten since. */
static Partition *partition_of(const Track *track, const Context *context)
{
    Partition *partition = &context->root->partitions[track->trie];
    bool valid = partition->size > 0 && (context->node == 0 || context->epoch == partition->epoch);
    return valid ? partition : NULL;
}

/* Counts `file` as following the context. Returns whether the context goes on, one file longer. */
static bool extend(const Track *track, Context *context, File *file, gsize *bytes)
{
    const Rules *rules = track->rules;
    Partition *partition = partition_of(track, context);
    if (!partition)
        return false;
    if (rules->mode == MODE_SUCCESSOR && partition->size > 1) {
        if (partition->size == 2 && partition_visit(partition, 0, file))
            return false;
        partition_clear(partition, bytes);
        partition_enter(partition, bytes);
    }

    NodeIndex child = partition_visit(partition, context->node, file);
    bool is_new = !child;
    if (is_new) {
        int parent = context->node;
        if (partition->size >= rules->partition_nodes)
            parent = partition_make_room(partition, context->node, bytes);
        if (parent < 0 || partition->size >= rules->partition_nodes)
            return false;
        child = partition_add(partition, (NodeIndex)parent, file, bytes);
    }
    *context = (Context){context->root, partition->epoch, child, context->order + 1};
    /* Section 2.3: a pattern grows by one node each time that it occurs. */
    return context->order <= rules->order && !(is_new && rules->mode == MODE_EPCM);
}

void track_learn(Track *track, File *file, gsize *bytes)
{
    guint kept = 0;
    for (guint i = 0; i < track->contexts->len; i++) {
        Context context = g_array_index(track->contexts, Context, i);
        if (extend(track, &context, file, bytes))
            g_array_index(track->contexts, Context, kept++) = context;
        else
            file_unref(context.root, bytes);
    }
    g_array_set_size(track->contexts, kept);

    partition_enter(&file->partitions[track->trie], bytes);
    Context first_order = {.root = file_ref(file), .order = 1};
    g_array_append_val(track->contexts, first_order);
}

/* A place on the way down the trie. */
typedef struct {
    const Partition *partition;
    NodeIndex node;
    NodeIndex best;  /* its likeliest child, the most recent among equals; 0 if it has none */
    double followed; /* the sum of its children's counts */
} Place;

static Place survey(const Partition *partition, NodeIndex node)
{
    Place place = {partition, node};
    const Node *nodes = partition->nodes;
    for (NodeIndex child = nodes[node].child; child; child = nodes[child].sibling) {
        if (!nodes[child].file->id)
            continue;
        place.followed += nodes[child].count;
        if (!place.best || nodes[child].count > nodes[place.best].count)
            place.best = child;
    }
    return place;
}

/* How often the place was reached before, which is what its children's counts are shares of. A
 * context's count includes the visit under way. The visit that made a node saw no child, so long
 * paths only hold up if such visits are left out. */
static double visits_of(const Rules *rules, const Place *place, bool is_context)
{
    double visits = (double)place->partition->nodes[place->node].count - is_context;
    return rules->jump ? place->followed : MAX(visits, place->followed);
}

static Place longest_context(const Track *track)
{
    for (guint i = 0; i < track->contexts->len; i++) {
        const Context *context = &g_array_index(track->contexts, Context, i);
        const Partition *partition = partition_of(track, context);
        Place place = partition ? survey(partition, context->node) : (Place){0};
        if (place.best)
            return place;
    }
    return (Place){0};
}

/* Section 6: goes on in the partition that holds the longest end of the path. */
static Place jump(const Track *track, const File *const *path, guint length)
{
    for (guint start = length - MIN(length, JUMP_ORDER); start < length; start++) {
        const Partition *partition = &path[start]->partitions[track->trie];
        NodeIndex node = 0;
        bool found = partition->size > 0;
        for (guint i = start + 1; found && i < length; i++) {
            node = partition_find(partition, node, path[i]);
            found = node != 0;
        }
        Place place = found ? survey(partition, node) : (Place){0};
        if (place.best)
            return place;
    }
    return (Place){0};
}

static int find_awaited(const Track *track, preload_file_id id)
{
    for (guint i = 0; i < track->awaited->len; i++) {
        if (g_array_index(track->awaited, preload_file_id, i) == id)
            return (int)i;
    }
    return -1;
}

static void await(Track *track, Guess guess, GArray *guesses)
{
    if (find_awaited(track, guess.file->id) >= 0)
        return;
    if (track->awaited->len >= track->rules->lookahead_files)
        g_array_remove_index(track->awaited, 0);
    g_array_append_val(track->awaited, guess.file->id);
    if (guesses)
        g_array_append_val(guesses, guess);
}

/* Forecasts the likeliest path, which begins with `next`, the best child of `place`. */
static void look_ahead(Track *track, const File *used, Place place, Guess next, GArray *guesses)
{
    const Rules *rules = track->rules;
    g_autofree const File **path = g_new(const File *, track->window + 1);
    path[0] = used;
    guint64 path_bytes = 0;
    for (guint length = 2; length <= track->window && path_bytes < WINDOW_BYTES; length++) {
        path[length - 1] = next.file;
        path_bytes += next.file->length;
        place = survey(place.partition, place.best);
        if (!place.best && rules->jump)
            place = jump(track, path, length);
        if (!place.best)
            return;

        const Node *node = &place.partition->nodes[place.best];
        double step = node->count / visits_of(rules, &place, false);
        next = (Guess){node->file, next.probability * step};
        if ((rules->threshold_each_step ? step : next.probability) < rules->threshold)
            return;
        await(track, next, guesses);
    }
}

/* Returns whether enough is still on its way that there is no need to look ahead again. */
static bool follow_plan(Track *track, const File *used)
{
    int position = find_awaited(track, used->id);
    if (position >= 0)
        g_array_remove_range(track->awaited, 0, (guint)position + 1);
    guint window = position >= 0 ? track->window * 2 : MAX(track->window / 2, FIRST_WINDOW_FILES);
    track->window = MIN(window, track->rules->lookahead_files);
    return position >= 0 && track->awaited->len > track->window / 2;
}

void track_forecast(Track *track, const File *file, GArray *guesses)
{
    const Rules *rules = track->rules;
    bool is_ahead = follow_plan(track, file);
    Place place = longest_context(track);
    if (!place.best)
        return;

    const Node *nodes = place.partition->nodes;
    double visits = rules->mode == MODE_SUCCESSOR ? place.followed : visits_of(rules, &place, true);
    Guess next = {nodes[place.best].file, nodes[place.best].count / visits};
    if (next.probability < rules->threshold)
        return;
    /* The next file is named every time, but by one trie only. */
    if (track->trie == TRIE_ALL)
        g_array_append_val(guesses, next);
    is_ahead = is_ahead && find_awaited(track, next.file->id) >= 0;
    await(track, next, track->trie == TRIE_ALL ? NULL : guesses);

    for (NodeIndex child = nodes[place.node].child; child; child = nodes[child].sibling) {
        Guess other = {nodes[child].file, nodes[child].count / visits};
        if (child != place.best && other.file->id && other.probability >= rules->threshold)
            g_array_append_val(guesses, other);
    }
    if (rules->mode == MODE_EPCM && !is_ahead)
        look_ahead(track, file, place, next, guesses);
}
