/* Loads a configuration that a test holds in memory, by way of a real file. */
#pragma once

#include <glib/gstdio.h>

#include "config/config.h"

/* Errors call the file `name`, without its temporary folder. */
static inline Config *config_from_bytes(const char *name, const char *bytes, gsize length,
                                        Loader *loader, GError **error)
{
    g_autofree char *folder = g_dir_make_tmp("preload-config-XXXXXX", NULL);
    g_assert_nonnull(folder);
    g_autofree char *path = g_build_filename(folder, name, NULL);
    g_assert_true(g_file_set_contents_full(path, length > 0 ? bytes : "", (gssize)length,
                                           G_FILE_SET_CONTENTS_NONE, 0600, NULL));

    Config *config = config_load(path, 0, loader, error);
    if (error && *error && g_str_has_prefix((*error)->message, path)) {
        const char *rest = (*error)->message + strlen(folder) + 1;
        memmove((*error)->message, rest, strlen(rest) + 1);
    }
    g_remove(path);
    g_remove(folder);
    return config;
}
