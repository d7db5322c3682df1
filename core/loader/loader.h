/* Finds plugins by name and checks their descriptors. Plugins stay loaded until the loader ends.
 * Only the main thread uses it. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>

/* A plugin's structs, widened with zeros to the sizes that this host knows. */
typedef struct {
    char *path;
    struct preload_plugin descriptor; /* its options are never NULL */
    union {
        struct preload_scanner scanner;
        struct preload_predictor predictor;
        struct preload_fetcher fetcher;
        struct preload_holder holder;
    };
} Plugin;

typedef struct Loader Loader;

/* Searches `directories` (may be NULL), which the user named, and then the installed folder. */
Loader *loader_new(char *const *directories);
void loader_free(Loader *loader);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Loader, loader_free)

/* `kind` is an enum preload_kind, or 0 for any. A missing plugin is CORE_ERROR_NOT_FOUND. */
const Plugin *loader_get(Loader *loader, const char *name, guint kind, GError **error);

/* The sorted names of the .so files in all of its directories. */
GStrv loader_list(const Loader *loader);

const char *plugin_kind_name(guint kind);
