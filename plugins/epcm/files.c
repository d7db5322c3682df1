#include "files.h"

/* For a file whose own record was lost: the kernel's usual read-ahead window. */
#define UNKNOWN_LENGTH_BYTES (128 * 1024)

void files_init(Files *files, gsize max_bytes)
{
    *files = (Files){.by_id = g_hash_table_new(NULL, NULL), .max_bytes = max_bytes};
}

void files_clear(Files *files)
{
    while (files->by_age.head)
        files_forget(files, files->by_age.head->data);
    g_hash_table_unref(files->by_id);
}

File *files_find(const Files *files, preload_file_id id)
{
    return g_hash_table_lookup(files->by_id, GUINT_TO_POINTER(id));
}

File *files_ensure(Files *files, preload_file_id id, preload_app_id app)
{
    File *file = files_find(files, id);
    if (file)
        return file;
    file = g_new(File, 1);
    *file = (File){id, app, 1, .length = (guint64)UNKNOWN_LENGTH_BYTES, .link.data = file};
    g_hash_table_insert(files->by_id, GUINT_TO_POINTER(id), file);
    g_queue_push_tail_link(&files->by_age, &file->link);
    files->bytes += FILE_COST_BYTES;
    return file;
}

void files_touch(Files *files, File *file)
{
    g_queue_unlink(&files->by_age, &file->link);
    g_queue_push_tail_link(&files->by_age, &file->link);
}

void files_forget(Files *files, File *file)
{
    g_hash_table_remove(files->by_id, GUINT_TO_POINTER(file->id));
    g_queue_unlink(&files->by_age, &file->link);
    file->id = file->app = 0;
    file->offset = file->length = 0;
    for (guint trie = 0; trie < TRIES; trie++)
        partition_clear(&file->partitions[trie], &files->bytes);
    file_unref(file, &files->bytes);
}

void files_forget_app(Files *files, preload_app_id app)
{
    for (GList *link = files->by_age.head; link;) {
        File *file = link->data;
        link = link->next;
        if (file->app == app)
            files_forget(files, file);
    }
}

void files_trim(Files *files)
{
    while (files->bytes > files->max_bytes && files->by_age.head)
        files_forget(files, files->by_age.head->data);
}
