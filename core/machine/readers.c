#include "machine/readers.h"

#include <fcntl.h>
#include <math.h>
#include <sys/stat.h>

#include "libc.h"
#include "procfs.h"

/* A process that has read less than this in its life is not worth a look at its files. */
#define LEAST_READ_BYTES (2 << 20)
#define MAX_READERS 16
#define MAX_DESCRIPTORS 1024

typedef struct {
    char *process; /* its folder in /proc */
    char *link;    /* to the file, in that folder */
    guint64 least_bytes;
    /* The first leaves out holes, and the second counts a long call only at its end. */
    guint64 storage_bytes, call_bytes;
} Reader;

struct Readers {
    GArray *all; /* Reader */
};

static void reader_clear(gpointer data)
{
    Reader *reader = data;

    g_free(reader->process);
    g_free(reader->link);
}

Readers *readers_new(void)
{
    Readers *readers = g_new(Readers, 1);

    readers->all = g_array_new(FALSE, FALSE, sizeof(Reader));
    g_array_set_clear_func(readers->all, reader_clear);
    return readers;
}

void readers_free(Readers *readers)
{
    g_array_unref(readers->all);
    g_free(readers);
}

static gboolean read_counters(Reader *reader)
{
    g_autofree char *text = procfs_read_text(reader->process, "io");

    return procfs_parse_field(text, "read_bytes", &reader->storage_bytes) &&
           procfs_parse_field(text, "rchar", &reader->call_bytes);
}

/* It asks no server of a network filesystem, which might not answer. */
static gboolean is_large_file(const char *link, guint64 least_bytes)
{
    struct statx status;

    return statx(AT_FDCWD, link, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_SIZE, &status) == 0 &&
           S_ISREG(status.stx_mode) && status.stx_size > least_bytes;
}

static char *find_large_file(const Reader *reader)
{
    g_autofree char *folder = g_build_filename(reader->process, "fd", NULL);
    g_autoptr(GDir) listing = g_dir_open(folder, 0, NULL);
    const char *name = NULL;

    for (guint i = 0; listing && i < MAX_DESCRIPTORS && (name = g_dir_read_name(listing)); i++) {
        g_autofree char *link = g_build_filename(folder, name, NULL);
        if (is_large_file(link, reader->least_bytes))
            return g_steal_pointer(&link);
    }
    return NULL;
}

static gboolean is_followed(const Readers *readers, const char *process)
{
    for (guint i = 0; i < readers->all->len; i++) {
        if (g_str_equal(g_array_index(readers->all, Reader, i).process, process))
            return TRUE;
    }
    return FALSE;
}

gboolean readers_search(Readers *readers, const char *proc_root, guint64 least_bytes)
{
    g_autoptr(GDir) listing = g_dir_open(proc_root, 0, NULL);
    guint known = readers->all->len;
    const char *name = NULL;

    while (listing && readers->all->len < MAX_READERS && (name = g_dir_read_name(listing))) {
        Reader reader = {g_build_filename(proc_root, name, NULL), NULL, least_bytes};
        if (g_ascii_isdigit(*name) && !is_followed(readers, reader.process) &&
            read_counters(&reader) &&
            MAX(reader.storage_bytes, reader.call_bytes) >= LEAST_READ_BYTES)
            reader.link = find_large_file(&reader);
        if (reader.link)
            g_array_append_val(readers->all, reader);
        else
            reader_clear(&reader);
    }
    return readers->all->len > known;
}

double readers_take_bytes(Readers *readers)
{
    double bytes = 0;

    for (guint i = readers->all->len; i-- > 0;) {
        Reader *reader = &g_array_index(readers->all, Reader, i);
        Reader before = *reader;
        if (is_large_file(reader->link, reader->least_bytes) && read_counters(reader)) {
            bytes += fmax(fmax((double)reader->storage_bytes - (double)before.storage_bytes,
                               (double)reader->call_bytes - (double)before.call_bytes),
                          0);
        } else {
            g_array_remove_index_fast(readers->all, i);
            bytes = INFINITY;
        }
    }
    return bytes;
}
