#include "places.h"

#include "usage.h"

#include <elf.h>
#include <limits.h>
#include <link.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A file is read soon after it is opened, so only the latest need be kept. */
#define MAX_OPENED_FILES 1024
#define MAX_PROGRAM_HEADERS 32

typedef struct {
    guint64 size_bytes;
    char path[];
} Opened;

struct Places {
    const Context *context;
    View *view;
    guint64 root_token;
    GHashTable *opened; /* the inode's low 32 bits, which overlayfs keeps -> Opened */
};

Places *places_new(const Context *context, View *view)
{
    Places *places = g_rc_box_new0(Places);

    places->context = context;
    places->view = view;
    places->opened = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    return places;
}

Places *places_ref(Places *places)
{
    return g_rc_box_acquire(places);
}

static void places_clear(gpointer data)
{
    Places *places = data;

    g_hash_table_unref(places->opened);
    view_free(places->view);
}

void places_unref(Places *places)
{
    g_rc_box_release_full(places, places_clear);
}

View *places_view(const Places *places)
{
    return places->view;
}

gboolean places_check_root(Places *places, guint64 root_token)
{
    if (!places->root_token)
        places->root_token = root_token;
    return places->root_token == root_token;
}

static void remember(Places *places, const char *host_path, const FileFacts *facts)
{
    if (g_hash_table_size(places->opened) >= MAX_OPENED_FILES)
        g_hash_table_remove_all(places->opened);

    gsize path_size = strlen(host_path) + 1;
    Opened *opened = g_malloc(sizeof *opened + path_size);
    opened->size_bytes = facts->size_bytes;
    memcpy(opened->path, host_path, path_size);
    g_hash_table_insert(places->opened, GUINT_TO_POINTER((guint32)facts->inode), opened);
}

typedef struct {
    Places *places;
    pid_t pid;
    guint flags;
} Lookup;

static void report_step(void *data, const char *host_path, const FileFacts *facts, gboolean is_last)
{
    const Lookup *lookup = data;
    enum preload_use use = PRELOAD_USE_NAME;

    if (!host_path || (!is_last && !S_ISLNK(facts->mode)))
        return;
    if (S_ISDIR(facts->mode) && lookup->flags & FLAG_LIST)
        use = PRELOAD_USE_DIRECTORY;
    if (S_ISREG(facts->mode) && lookup->flags & FLAG_OPEN) {
        use = lookup->places->context->reports_opens ? PRELOAD_USE_OPEN : PRELOAD_USE_NAME;
        remember(lookup->places, host_path, facts);
    }
    usage_report(lookup->places->context->host, lookup->pid, use, host_path, 0,
                 use == PRELOAD_USE_OPEN ? facts->size_bytes : 0);
}

void places_report_name(Places *places, pid_t pid, const char *name, guint flags)
{
    Lookup lookup = {places, pid, flags};

    g_free(view_resolve(places->view, name, (flags & FLAG_FOLLOW) != 0, report_step, &lookup));
}

/* PT_INTERP, for a program of our own word size. The kernel has just read the same bytes. */
static char *read_loader_name(int fd)
{
    ElfW(Ehdr) header;
    ElfW(Phdr) segments[MAX_PROGRAM_HEADERS];
    char name[PATH_MAX];

    if (pread(fd, &header, sizeof header, 0) != sizeof header ||
        header.e_phentsize != sizeof *segments)
        return NULL;
    ssize_t bytes = pread(fd, segments, MIN(header.e_phnum, MAX_PROGRAM_HEADERS) * sizeof *segments,
                          (off_t)header.e_phoff);
    for (ssize_t i = 0; i < bytes / (ssize_t)sizeof *segments; i++) {
        if (segments[i].p_type != PT_INTERP)
            continue;
        ssize_t length =
            pread(fd, name, MIN(segments[i].p_filesz, sizeof name), (off_t)segments[i].p_offset);
        return length > 0 && name[0] == '/' ? g_strndup(name, length) : NULL;
    }
    return NULL;
}

void places_report_program(Places *places, pid_t pid, const char *host_path)
{
    const Mount *mount = mounts_find(places->context->hostfs->mounts, host_path);
    int fd = mount && mount->class == MOUNT_REMOTE ? -1 : hostfs_open_regular(host_path);
    FileFacts facts;
    if (fd < 0)
        return;

    g_autofree char *loader = read_loader_name(fd);
    if (hostfs_cached_facts(fd, "", &facts))
        report_step(&(Lookup){places, pid, FLAG_OPEN}, host_path, &facts, TRUE);
    close(fd);
    if (loader)
        places_report_name(places, pid, loader, FLAG_FOLLOW | FLAG_OPEN);
}

static void keep_facts(void *data, const char *host_path, const FileFacts *facts, gboolean is_last)
{
    *(FileFacts *)data = *facts;
}

/* Under an overlay root the inode is a layer's, and the layer is some directory on its path. */
static char *search_overlay(Places *places, guint64 inode, const char *fs_path)
{
    g_autofree char *root = view_resolve(places->view, "/", FALSE, NULL, NULL);
    const Mount *mount = root ? mounts_find(places->context->hostfs->mounts, root) : NULL;
    if (!mount || !g_str_equal(mount->type, "overlay"))
        return NULL;

    for (const char *suffix = fs_path; suffix; suffix = strchr(suffix + 1, '/')) {
        FileFacts facts;
        g_autofree char *path = view_resolve(places->view, suffix, FALSE, keep_facts, &facts);
        if (path && (guint32)facts.inode == (guint32)inode)
            return g_steal_pointer(&path);
    }
    return NULL;
}

char *places_locate(Places *places, dev_t device, guint64 inode, guint64 size_bytes,
                    const char *fs_path)
{
    /* Of hard links, bind mounts and layers, the path that was opened is the one the user knows.
     * Devices cannot be compared on btrfs or overlayfs, so the size confirms it. */
    const Opened *opened = g_hash_table_lookup(places->opened, GUINT_TO_POINTER((guint32)inode));
    if (opened && opened->size_bytes == size_bytes)
        return g_strdup(opened->path);

    char *path = search_overlay(places, inode, fs_path);
    return path ? path : hostfs_locate(places->context->hostfs, device, fs_path, NULL);
}
