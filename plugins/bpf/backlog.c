#include "backlog.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "autoclose.h"

/* This is about 250,000 files. Beyond it, events stay in the kernel, which then drops some. */
#define MAX_BLOCKS 1024
#define WORDS_PER_BLOCK 8000

/* Each event is stored as a word with its size, and then the words that hold it. */
typedef struct {
    gsize used_words;
    guint64 words[WORDS_PER_BLOCK];
} Block;

struct Backlog {
    pthread_mutex_t lock; /* for `ring` and `blocks` */
    struct ring_buffer *ring;
    GQueue blocks;
    atomic_uint stored_count;

    /* The main thread reads this block without the lock. */
    Block *current;
    gsize next_word;
    guint taken_count;

    pthread_t thread;
    gboolean has_thread;
    int epoll_fd, stop_fd;
};

static gsize words_for(gsize bytes)
{
    return 1 + (bytes + sizeof(guint64) - 1) / sizeof(guint64);
}

static int store_event(void *data, void *event, size_t size)
{
    Backlog *backlog = data;
    Block *block = g_queue_peek_tail(&backlog->blocks);

    if (!block || block->used_words + words_for(size) > WORDS_PER_BLOCK) {
        block = g_new(Block, 1);
        block->used_words = 0;
        g_queue_push_tail(&backlog->blocks, block);
    }
    block->words[block->used_words] = size;
    memcpy(&block->words[block->used_words + 1], event, size);
    block->used_words += words_for(size);
    atomic_fetch_add_explicit(&backlog->stored_count, 1, memory_order_relaxed);
    return backlog->blocks.length < MAX_BLOCKS ? 0 : -ENOBUFS;
}

static void empty_ring(Backlog *backlog)
{
    pthread_mutex_lock(&backlog->lock);
    if (backlog->blocks.length < MAX_BLOCKS)
        ring_buffer__consume(backlog->ring);
    pthread_mutex_unlock(&backlog->lock);
}

/* The kernel wakes this thread each time that another eighth of its buffer is full. */
static void *keep_ring_empty(void *data)
{
    Backlog *backlog = data;
    struct epoll_event event = {0};

    while (epoll_wait(backlog->epoll_fd, &event, 1, -1) <= 0 || event.data.fd != backlog->stop_fd)
        empty_ring(backlog);
    return NULL;
}

static gboolean watch(const Backlog *backlog, int fd)
{
    struct epoll_event event = {.events = EPOLLIN | EPOLLET, .data.fd = fd};

    return epoll_ctl(backlog->epoll_fd, EPOLL_CTL_ADD, fd, &event) == 0;
}

Backlog *backlog_new(int events_fd)
{
    Backlog *backlog = g_new0(Backlog, 1);

    pthread_mutex_init(&backlog->lock, NULL);
    backlog->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    backlog->stop_fd = eventfd(0, EFD_CLOEXEC);
    backlog->ring = ring_buffer__new(events_fd, store_event, backlog, NULL);
    if (backlog->ring && watch(backlog, events_fd) && watch(backlog, backlog->stop_fd)) {
        errno = pthread_create(&backlog->thread, NULL, keep_ring_empty, backlog);
        backlog->has_thread = errno == 0;
    }
    if (backlog->has_thread)
        return backlog;

    int cause = errno;
    backlog_free(backlog);
    errno = cause;
    return NULL;
}

void backlog_free(Backlog *backlog)
{
    if (backlog->has_thread) {
        eventfd_write(backlog->stop_fd, 1);
        pthread_join(backlog->thread, NULL);
    }
    close_if_open(&backlog->epoll_fd);
    close_if_open(&backlog->stop_fd);
    ring_buffer__free(backlog->ring);
    g_queue_clear_full(&backlog->blocks, g_free);
    g_free(backlog->current);
    pthread_mutex_destroy(&backlog->lock);
    g_free(backlog);
}

guint backlog_length(const Backlog *backlog)
{
    return backlog->stored_count - backlog->taken_count;
}

gboolean backlog_collect(Backlog *backlog)
{
    empty_ring(backlog);
    return backlog_length(backlog) > 0;
}

const struct event *backlog_next(Backlog *backlog, gsize *size)
{
    if (!backlog->current || backlog->next_word == backlog->current->used_words) {
        g_free(backlog->current);
        pthread_mutex_lock(&backlog->lock);
        backlog->current = g_queue_pop_head(&backlog->blocks);
        pthread_mutex_unlock(&backlog->lock);
        backlog->next_word = 0;
        if (!backlog->current)
            return NULL;
    }

    const guint64 *words = &backlog->current->words[backlog->next_word];
    *size = words[0];
    backlog->taken_count++;
    backlog->next_word += words_for(*size);
    return (const struct event *)(words + 1);
}
