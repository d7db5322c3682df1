#include "partition.h"

File *file_ref(File *file)
{
    file->references++;
    return file;
}

void file_unref(File *file, gsize *bytes)
{
    if (!file || --file->references > 0)
        return;
    *bytes -= FILE_COST_BYTES;
    g_free(file);
}

static void count_one(Node *node)
{
    node->count += node->count < G_MAXUINT32;
}

void partition_clear(Partition *partition, gsize *bytes)
{
    for (guint i = 1; i < partition->size; i++)
        file_unref(partition->nodes[i].file, bytes);
    *bytes -= partition->size * sizeof(Node);
    g_free(partition->nodes);
    *partition = (Partition){.epoch = partition->epoch + 1};
}

/* Most partitions stay at a few nodes, so they grow one at a time, with nothing to spare. */
static NodeIndex append(Partition *partition, Node node, gsize *bytes)
{
    partition->nodes = g_renew(Node, partition->nodes, partition->size + 1);
    partition->nodes[partition->size] = node;
    *bytes += sizeof(Node);
    return partition->size++;
}

void partition_enter(Partition *partition, gsize *bytes)
{
    if (partition->size == 0)
        append(partition, (Node){0}, bytes);
    count_one(&partition->nodes[0]);
}

NodeIndex partition_find(const Partition *partition, NodeIndex parent, const File *file)
{
    NodeIndex child = partition->nodes[parent].child;
    while (child && partition->nodes[child].file != file)
        child = partition->nodes[child].sibling;
    return child;
}

NodeIndex partition_visit(Partition *partition, NodeIndex parent, const File *file)
{
    Node *nodes = partition->nodes;
    NodeIndex *link = &nodes[parent].child;
    while (*link && nodes[*link].file != file)
        link = &nodes[*link].sibling;
    NodeIndex child = *link;
    if (!child)
        return 0;

    *link = nodes[child].sibling;
    nodes[child].sibling = nodes[parent].child;
    nodes[parent].child = child;
    count_one(&nodes[child]);
    return child;
}

NodeIndex partition_add(Partition *partition, NodeIndex parent, File *file, gsize *bytes)
{
    Node node = {file_ref(file), 1, 0, partition->nodes[parent].child};
    NodeIndex child = append(partition, node, bytes);
    partition->nodes[parent].child = child;
    return child;
}

static bool has_forgotten_file(const Partition *partition)
{
    for (guint i = 1; i < partition->size; i++) {
        if (!partition->nodes[i].file->id)
            return true;
    }
    return false;
}

int partition_make_room(Partition *partition, NodeIndex keep, gsize *bytes)
{
    guint32 divisor = has_forgotten_file(partition) ? 1 : 2;
    const Node *old = partition->nodes;
    Node *kept = g_new(Node, partition->size);
    kept[0] = (Node){NULL, MAX(old[0].count / divisor, 1), old[0].child, 0};
    NodeIndex size = 1;
    int new_keep = keep == 0 ? 0 : -1;

    /* Breadth first. Until its turn comes, a copy's `child` is still an index into `old`. */
    for (NodeIndex parent = 0; parent < size; parent++) {
        NodeIndex *link = &kept[parent].child;
        for (NodeIndex from = *link; from; from = old[from].sibling) {
            if (old[from].count < divisor || !old[from].file->id)
                continue;
            kept[size] =
                (Node){file_ref(old[from].file), old[from].count / divisor, old[from].child, 0};
            new_keep = from == keep ? size : new_keep;
            *link = size;
            link = &kept[size++].sibling;
        }
        *link = 0;
    }

    partition_clear(partition, bytes);
    partition->nodes = g_renew(Node, kept, size);
    partition->size = size;
    *bytes += size * sizeof(Node);
    return new_keep;
}
