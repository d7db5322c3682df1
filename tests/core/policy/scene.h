/* A simulated computer with the daemon's policy at its default settings, synthetic apps of one file
 * each, and other programs. Each app is forecast by its share of the starts so far. */
#pragma once

#include "lab/simulator/computer.h"
#include "unit.h"

#define SCENE_MEMORY_BYTES (400 * MIB)
#define SCENE_APP_BYTES (40 * MIB)

typedef struct {
    Config *config;
    Pipeline *pipeline;
    SimulatedDisk *disk;
    Computer *computer;
    Policy *policy; /* NULL in a scene with no daemon */
    double next_cycle_s;
    Forecast *reply;
    gboolean fetches_at_exec;
    gboolean shows_large_files; /* or else what is read looks like a tree of small ones */
} Scene;

/* `disk` is "hdd" or "ssd". */
Scene *scene_new(const char *disk, gboolean has_daemon);
void scene_free(Scene *scene);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Scene, scene_free)

/* Empties the cache, and starts the daemon anew. Its first cycle is due. */
void scene_boot(Scene *scene);
/* Lets time pass, with the daemon's cycles. */
void scene_wait(Scene *scene, double seconds);

/* The app starts, reads its file and ends. `flags` are enum preload_event_flag. Returns the MiB
 * that were not in memory when it began. */
guint scene_launch(Scene *scene, guint app, guint flags);
/* Launches each of the first apps once, and gives the daemon time to hold what it may. */
void scene_learn_apps(Scene *scene, guint count);
App *scene_app(const Scene *scene, guint app);

/* Another program reads the file with this number, which nobody has learned, from end to end.
 * Returns the MiB that came from the disk. */
guint scene_read(Scene *scene, guint file, guint64 bytes);
/* Deletes that file. */
void scene_delete(Scene *scene, guint file);
/* Programs come to take this much memory, at that speed. */
void scene_grow(Scene *scene, guint64 bytes, double bytes_per_s);

guint scene_held_mib(const Scene *scene);
guint scene_cached_mib(const Scene *scene, guint app);
/* All that the daemon has read. */
guint scene_fetched_mib(const Scene *scene);
