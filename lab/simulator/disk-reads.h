/* What is read from a simulated disk, and how long that takes. The simulated memory knows files by
 * number, and this gives one to each file of the catalog, each folder and each piece of a stream.
 * Arrays are of Extent. Only the main thread uses it. */
#pragma once

#include "catalog/catalog.h"
#include "fetch/job.h"
#include "scoring/cache.h"

/* The pieces of a stream take their numbers in turn from this many. */
#define STREAM_PIECES 64
/* What the planner assumes. */
#define DEFAULT_DEPTH (1 / COST_SORTED_SEEK_SHARE)

typedef struct {
    DiskSpeed speed;
    double depth;      /* how many of a sorted fetch's seeks take the time of one */
    guint64 run_bytes; /* if not 0, files lie scattered in pieces of this size */

    /* The rest is private. */
    GHashTable *folders;    /* the hash of a path -> its number */
    GArray *folder_of_file; /* by catalog id; 0 until it is needed */
} SimulatedDisk;

SimulatedDisk *simulated_disk_new(DiskSpeed speed);
void simulated_disk_free(SimulatedDisk *disk);
void simulated_disk_forget_file(SimulatedDisk *disk, preload_file_id file);

preload_file_id number_of_file(preload_file_id file);
preload_file_id number_of_stream_piece(guint64 piece);

/* What a launch waits for: the footprint's ranges and folders with a confidence above the
 * threshold, without what is loaded after model.window. */
GArray *reads_of_footprint(SimulatedDisk *disk, const Catalog *catalog, const Footprint *footprint,
                           double threshold);
/* The ranges of one of a job's files that are first used from `first_order` to `last_order`. */
GArray *reads_of_job_file(const Job *job, const JobFile *file, guint first_order, guint last_order);
/* The folders of all its files. */
GArray *reads_of_job_folders(SimulatedDisk *disk, const Job *job);

/* The seconds that these take as a program's own faults, and as one sorted fetch. */
double reads_faulted_s(const SimulatedDisk *disk, const GArray *reads);
double reads_fetched_s(const SimulatedDisk *disk, const GArray *reads);
/* Without the folders. */
guint64 reads_file_bytes(const GArray *reads);
