/* What the daemon and the holding process say to each other, one message to a packet. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>

/* The daemon runs itself again under this name to make the holding process. Its arguments are the
 * log level, the plugin's folder and name, and pairs of an option and its value. The socket is its
 * standard input. */
#define HOLDER_PROCESS_NAME "preload-hold"

/* The daemon has no right to signal the process. So the process has the kernel kill it when the
 * daemon's end of this pipe is closed, which works even while it is stopped. */
#define HOLDER_LIFELINE_FD 3

#define HOLDER_MAX_RANGES 2048
#define HOLDER_MAX_FILES 8192

typedef enum {
    HOLDER_HOLD,    /* the ranges of the descriptor that comes with it, in place of any earlier */
    HOLDER_RELEASE, /* the files, whose pages are then the first that the kernel evicts */
    HOLDER_EVICT,   /* the same, and evict them now */
    HOLDER_TOUCH,   /* the kernel is reclaiming; a report follows */
    HOLDER_AUDIT,   /* release the files that were deleted; a report follows */
} HolderCommand;

/* Only the first `count` elements are sent. */
typedef struct {
    guint32 command; /* HolderCommand */
    guint32 count;
    preload_file_id file; /* HOLDER_HOLD */
    guint32 serial;       /* comes back in the report */
    union {
        struct preload_range ranges[HOLDER_MAX_RANGES];
        preload_file_id files[HOLDER_MAX_FILES];
    };
} HolderRequest;

typedef enum {
    HOLDER_REPORT,
    HOLDER_LOG,
    HOLDER_FAILURE, /* the process is about to exit */
} HolderNews;

typedef struct {
    guint32 news; /* HolderNews */
    guint32 serial;
    guint64 held_bytes;
    guint64 refused_bytes; /* of the files that were offered and could not be held */
    int level;
    char text[244];
} HolderReply;

/* Where the descriptor of HOLDER_HOLD travels. */
typedef union {
    size_t alignment;
    char bytes[64];
} HolderControl;
