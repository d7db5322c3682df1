/* Records, from the least recently used file on:
 *
 *     file        FILE offset length, and APP if only that app has used it
 *     all, first  a partition of that trie: FILE count, then depth FILE count for each node, with
 *                 parents first, and the most recent of siblings last */
#include "state.h"

#include "records.h"

#define ROOT_VALUES 2
#define NODE_VALUES 3
#define MAX_OFFSET 0x1p63

static const char *const trie_tags[TRIES] = {"all", "first"};

static void save_partition(const struct preload_host *host, const File *root, Trie trie)
{
    const Node *nodes = root->partitions[trie].nodes;
    struct preload_value values[NODE_VALUES * MAX_PARTITION_NODES];
    size_t count = 0;
    values[count++] = VALUE_FILE(root->id);
    values[count++] = VALUE_NUMBER(nodes[0].count);

    struct {
        NodeIndex node, depth;
    } stack[MAX_PARTITION_NODES] = {{0}};
    for (guint height = 1; height > 0;) {
        NodeIndex node = stack[--height].node, depth = stack[height].depth;
        if (node) {
            values[count++] = VALUE_NUMBER(depth);
            values[count++] = VALUE_FILE(nodes[node].file->id);
            values[count++] = VALUE_NUMBER(nodes[node].count);
        }
        for (NodeIndex child = nodes[node].child; child; child = nodes[child].sibling) {
            if (nodes[child].file->id) {
                stack[height].node = child;
                stack[height++].depth = depth + 1;
            }
        }
    }
    host->write_record(host, trie_tags[trie], values, count);
}

void state_save(const Model *model, const struct preload_host *host)
{
    for (const GList *link = model->files.by_age.head; link; link = link->next) {
        const File *file = link->data;
        const struct preload_value values[] = {
            VALUE_FILE(file->id), VALUE_NUMBER((double)file->offset),
            VALUE_NUMBER((double)file->length), VALUE_APP(file->app)};
        host->write_record(host, "file", values, G_N_ELEMENTS(values) - !file->app);
        for (guint trie = 0; trie < TRIES; trie++) {
            if (file->partitions[trie].size > 0)
                save_partition(host, file, trie);
        }
    }
}

static bool load_file(Model *model, const struct preload_value *values, size_t count)
{
    if (count < 3 || count > 4 || !value_is_id(&values[0], PRELOAD_VALUE_FILE) ||
        !value_is_within(&values[1], 0, MAX_OFFSET) ||
        !value_is_within(&values[2], 0, MAX_OFFSET) ||
        (count == 4 && !value_is_id(&values[3], PRELOAD_VALUE_APP)))
        return false;
    File *file = files_ensure(&model->files, values[0].id, 0);
    files_touch(&model->files, file);
    file->offset = (guint64)values[1].number;
    file->length = MIN((guint64)values[2].number, model->max_file_bytes);
    file->app = count == 4 ? values[3].id : 0;
    return true;
}

static bool is_file_and_count(const struct preload_value *values)
{
    return value_is_id(&values[0], PRELOAD_VALUE_FILE) &&
           value_is_within(&values[1], 1, G_MAXUINT32);
}

static bool is_partition(const struct preload_value *values, size_t count)
{
    if (count % NODE_VALUES != ROOT_VALUES || count / NODE_VALUES >= MAX_PARTITION_NODES ||
        !is_file_and_count(values))
        return false;
    double depth = 0;
    for (size_t i = ROOT_VALUES; i < count; i += NODE_VALUES) {
        if (!value_is_within(&values[i], 1, depth + 1) || !is_file_and_count(&values[i + 1]))
            return false;
        depth = floor(values[i].number);
    }
    return true;
}

/* What no longer fits the order or the partition size is left out. */
static void load_partition(Model *model, Trie trie, const struct preload_value *values,
                           size_t count)
{
    const Rules *rules = &model->rules[trie];
    Files *files = &model->files;
    Partition *partition = &files_ensure(files, values[0].id, 0)->partitions[trie];
    partition_clear(partition, &files->bytes);
    partition_enter(partition, &files->bytes);
    partition->nodes[0].count = (guint32)values[1].number;

    NodeIndex last_at_depth[MAX_PARTITION_NODES] = {0};
    for (size_t i = ROOT_VALUES; i < count && partition->size < rules->partition_nodes;
         i += NODE_VALUES) {
        guint depth = (guint)values[i].number;
        if (depth > rules->order)
            continue;
        File *file = files_ensure(files, values[i + 1].id, 0);
        NodeIndex node = partition_add(partition, last_at_depth[depth - 1], file, &files->bytes);
        partition->nodes[node].count = (guint32)values[i + 2].number;
        last_at_depth[depth] = node;
    }
}

int state_load(Model *model, const struct preload_host *host, const char *tag,
               const struct preload_value *values, size_t count)
{
    files_trim(&model->files);
    if (g_str_equal(tag, "file") && !load_file(model, values, count))
        return record_reject(host, tag);
    for (guint trie = 0; trie < TRIES; trie++) {
        if (!g_str_equal(tag, trie_tags[trie]))
            continue;
        if (!is_partition(values, count))
            return record_reject(host, tag);
        load_partition(model, trie, values, count);
    }
    return PRELOAD_OK;
}
