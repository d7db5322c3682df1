/* The daemon's end of the holding process: starts it, passes requests and replies, and ends it. The
 * main thread owns it. */
#pragma once

#include "hold/messages.h"
#include "host/instance.h"

typedef struct Channel Channel;

typedef struct {
    void (*reported)(void *data, const HolderReply *report);
    /* The process has failed. End the channel. */
    void (*failed)(void *data, const char *cause);
    /* The process has gone, and all its files are closed. Free the channel. */
    void (*ended)(void *data);
    void *data;
} ChannelListener;

Channel *channel_open(const Instance *holder, const ChannelListener *listener, GError **error);

/* The process lets go of everything, and exits. One that is too slow about it is killed. */
void channel_end(Channel *channel);
/* Kills the process, if it is still there. */
void channel_free(Channel *channel);

/* Waits for the next news, and tells the listener. Returns FALSE if none came in time. */
gboolean channel_await(Channel *channel);

/* These never wait. They return FALSE if the process is too far behind to take a request. */
gboolean channel_ask(Channel *channel, HolderCommand command, guint32 serial);
gboolean channel_release(Channel *channel, HolderCommand command, const GArray *files);

/* A descriptor of the caller's own, which stays safe to use after the channel is freed. */
int channel_duplicate(const Channel *channel);

/* Sends HOLDER_HOLD over that descriptor, and may wait. Any thread may call this. */
gboolean channel_send_file(int channel_fd, HolderRequest *request, int file_fd);

/* How many files a holding process has room for. */
guint channel_most_files(void);
