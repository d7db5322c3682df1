#include "lab/simulator/disk-reads.h"

#include "by-id.h"

/* Beyond this many, folders share numbers, so that a long trace takes bounded memory. */
#define MAX_FOLDERS 65536
#define NO_FOLDER G_MAXUINT32

SimulatedDisk *simulated_disk_new(DiskSpeed speed)
{
    SimulatedDisk *disk = g_new(SimulatedDisk, 1);

    *disk = (SimulatedDisk){speed, DEFAULT_DEPTH, 0, g_hash_table_new(NULL, NULL),
                            g_array_new(FALSE, TRUE, sizeof(guint32))};
    return disk;
}

void simulated_disk_free(SimulatedDisk *disk)
{
    g_hash_table_unref(disk->folders);
    g_array_unref(disk->folder_of_file);
    g_free(disk);
}

void simulated_disk_forget_file(SimulatedDisk *disk, preload_file_id file)
{
    if (file < disk->folder_of_file->len)
        g_array_index(disk->folder_of_file, guint32, file) = 0;
}

/* ---- Numbers: even for files, and odd for the pieces of streams and then for folders ---- */

preload_file_id number_of_file(preload_file_id file)
{
    return 2 * file;
}

preload_file_id number_of_stream_piece(guint64 piece)
{
    return 2 * (preload_file_id)(piece % STREAM_PIECES) + 1;
}

static gboolean is_folder(preload_file_id number)
{
    return number % 2 == 1 && number > 2 * STREAM_PIECES;
}

static guint32 find_folder(SimulatedDisk *disk, const char *path)
{
    if (path[0] != '/')
        return NO_FOLDER;

    g_autofree char *folder = g_path_get_dirname(path);
    gpointer key = GUINT_TO_POINTER(g_str_hash(folder));
    guint count = g_hash_table_size(disk->folders);
    guint32 number = GPOINTER_TO_UINT(g_hash_table_lookup(disk->folders, key));

    if (number > 0)
        return number;
    number =
        2 * (STREAM_PIECES + (count < MAX_FOLDERS ? count : g_str_hash(folder) % MAX_FOLDERS)) + 1;
    if (count < MAX_FOLDERS)
        g_hash_table_insert(disk->folders, key, GUINT_TO_POINTER(number));
    return number;
}

/* A folder is a page for each of its seeks. */
static void add_folder(SimulatedDisk *disk, GArray *reads, preload_file_id file, const char *path)
{
    guint32 *folder = array_by_id(disk->folder_of_file, file);

    if (*folder == 0)
        *folder = find_folder(disk, path);
    if (*folder != NO_FOLDER)
        g_array_append_vals(reads, &(Extent){*folder, 0, COST_SEEKS_PER_FOLDER}, 1);
}

static int compare_extents(gconstpointer first, gconstpointer second)
{
    const Extent *a = first;
    const Extent *b = second;

    if (a->file != b->file)
        return a->file < b->file ? -1 : 1;
    return (a->first_page > b->first_page) - (a->first_page < b->first_page);
}

/* Sorts them, and leaves each folder once. */
static GArray *tidy(GArray *reads)
{
    guint kept = 0;

    g_array_sort(reads, compare_extents);
    for (guint i = 0; i < reads->len; i++) {
        const Extent *read = &g_array_index(reads, Extent, i);
        if (kept == 0 || compare_extents(read, &g_array_index(reads, Extent, kept - 1)) != 0)
            g_array_index(reads, Extent, kept++) = *read;
    }
    return g_array_set_size(reads, kept);
}

/* ---- What is read ---- */

GArray *reads_of_footprint(SimulatedDisk *disk, const Catalog *catalog, const Footprint *footprint,
                           double threshold)
{
    GArray *reads = extents_new();

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        if (entry->confidence > threshold && entry->order < ORDER_LATE)
            add_folder(disk, reads, entry->file, catalog_file(catalog, entry->file)->path);
        for (guint j = 0; j < entry->range_count; j++) {
            const Range *range = &entry_ranges(footprint, entry)[j];
            if (range->confidence > threshold && range->order < ORDER_LATE)
                extents_append(reads, number_of_file(entry->file), range->first_page,
                               range->end_page);
        }
    }
    return tidy(reads);
}

GArray *reads_of_job_file(const Job *job, const JobFile *file, guint first_order, guint last_order)
{
    GArray *reads = extents_new();

    for (guint i = 0; i < file->range_count; i++) {
        const JobRange *range = &g_array_index(job->ranges, JobRange, file->first_range + i);
        if (range->order >= first_order && range->order <= last_order)
            extents_append(reads, number_of_file(file->id), (guint32)(range->offset / PAGE_BYTES),
                           (guint32)((range->offset + range->length) / PAGE_BYTES));
    }
    return reads;
}

GArray *reads_of_job_folders(SimulatedDisk *disk, const Job *job)
{
    GArray *reads = extents_new();

    for (guint i = 0; i < job->files->len; i++)
        add_folder(disk, reads, job_file(job, i)->id, job_file(job, i)->path);
    return tidy(reads);
}

/* ---- What it costs ---- */

static guint64 extent_bytes(const Extent *read)
{
    return (guint64)(read->end_page - read->first_page) * PAGE_BYTES;
}

static guint64 count_seeks(const SimulatedDisk *disk, const GArray *reads, gboolean is_sorted)
{
    const Extent *all = (const Extent *)(void *)reads->data;
    guint64 seeks = 0;

    for (guint i = 0; i < reads->len; i++) {
        if (is_folder(all[i].file))
            seeks += all[i].end_page - all[i].first_page;
        else if (disk->run_bytes > 0)
            seeks += MAX(extent_bytes(&all[i]) / disk->run_bytes, 1);
        else if (!is_sorted)
            seeks += cost_fault_seeks(extent_bytes(&all[i]));
        else if (i == 0 || all[i].file != all[i - 1].file ||
                 (all[i].first_page - all[i - 1].end_page) * PAGE_BYTES > COST_RUN_GAP_BYTES)
            seeks++;
    }
    return seeks;
}

guint64 reads_file_bytes(const GArray *reads)
{
    guint64 bytes = 0;

    for (guint i = 0; i < reads->len; i++) {
        if (!is_folder(g_array_index(reads, Extent, i).file))
            bytes += extent_bytes(&g_array_index(reads, Extent, i));
    }
    return bytes;
}

double reads_faulted_s(const SimulatedDisk *disk, const GArray *reads)
{
    return cost_seconds(&disk->speed, count_seeks(disk, reads, FALSE), reads_file_bytes(reads));
}

double reads_fetched_s(const SimulatedDisk *disk, const GArray *reads)
{
    return cost_seconds(&disk->speed, count_seeks(disk, reads, TRUE), 0) / disk->depth +
           cost_seconds(&disk->speed, 0, reads_file_bytes(reads));
}
