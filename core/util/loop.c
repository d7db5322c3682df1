#include "util/loop.h"

guint loop_watch_fd(int fd, GUnixFDSourceFunc ready, gpointer data)
{
    guint id = g_unix_fd_add(fd, G_IO_IN, ready, data);

    /* Or GLib takes the descriptor out of the loop for each call, at four system calls a time. */
    g_source_set_can_recurse(g_main_context_find_source_by_id(NULL, id), TRUE);
    return id;
}
