#include "fetch/scheduler.h"

#include <stdlib.h>
#include <string.h>

/* Resting this many times as long as a batch took keeps our share of a disk in use under 4%. */
#define REST_FACTOR 25
/* A batch that took longer than this was mostly waiting for other people's reads. */
#define LONGEST_BATCH_S 0.5

static int compare_numbers(guint64 a, guint64 b)
{
    return (a > b) - (a < b);
}

static int compare_within_phase(const Read *a, const Read *b, FetchOrder order)
{
    switch (order) {
    case FETCH_ORDER_BLOCK:
        return compare_numbers(a->position, b->position);
    case FETCH_ORDER_INODE:
        return compare_numbers(a->inode, b->inode);
    case FETCH_ORDER_PATH:
        return strcmp(a->path, b->path);
    default:
        return compare_numbers(a->first_use, b->first_use);
    }
}

static int compare_reads(const void *first, const void *second, void *order)
{
    const Read *a = first;
    const Read *b = second;
    int result = compare_numbers(a->phase, b->phase);

    if (result == 0)
        result = compare_within_phase(a, b, *(const FetchOrder *)order);
    if (result == 0)
        result = compare_numbers(a->file, b->file);
    if (result == 0)
        result = compare_numbers(a->offset, b->offset);
    return result;
}

static void sort_reads(Read *reads, guint count, FetchOrder order)
{
    if (count > 1)
        qsort_r(reads, count, sizeof *reads, compare_reads, &order);
}

/* Whether the disk reaches `next` sooner by passing over what lies between than by seeking. */
static gboolean follows_closely(const ScheduleRules *rules, const Read *last, const Read *next)
{
    return rules->order == FETCH_ORDER_BLOCK && next->position >= last->position &&
           next->position <= last->position + last->length + cost_seek_bytes(&rules->disk);
}

static double read_seconds(const ScheduleRules *rules, const Read *reads, guint index)
{
    const Read *read = &reads[index];

    if (index == 0 || !follows_closely(rules, read - 1, read))
        return cost_seconds(&rules->disk, 1, read->length);
    guint64 last_end = read[-1].position + read[-1].length;
    guint64 gap_bytes = read->position - MIN(read->position, last_end);
    return cost_seconds(&rules->disk, 0, gap_bytes + read->length);
}

guint schedule_phase(const ScheduleRules *rules, guint16 first_use)
{
    return first_use * rules->phases / (G_MAXUINT16 + 1);
}

/* Gives each run of reads that follow each other closely the phase of the first to be used. */
static void assign_phases(const ScheduleRules *rules, Read *reads, guint count)
{
    for (guint first = 0, end = 1; first < count; first = end++) {
        guint16 first_use = reads[first].first_use;
        for (; end < count && follows_closely(rules, &reads[end - 1], &reads[end]); end++)
            first_use = MIN(first_use, reads[end].first_use);
        for (guint i = first; i < end; i++)
            reads[i].phase = (guint16)schedule_phase(rules, first_use);
    }
}

double schedule_reads(const ScheduleRules *rules, Read *reads, guint count)
{
    double seconds = 0;

    if (rules->order == FETCH_ORDER_BLOCK) {
        for (guint i = 0; i < count; i++)
            reads[i].phase = 0;
        sort_reads(reads, count, rules->order);
    }
    assign_phases(rules, reads, count);
    sort_reads(reads, count, rules->order);

    for (guint i = 0; i < count; i++)
        seconds += read_seconds(rules, reads, i);
    return seconds;
}

guint schedule_batch(const ScheduleRules *rules, const Read *reads, guint count, double limit_s)
{
    double seconds = 0;

    for (guint i = 0; i < count; i++) {
        seconds += read_seconds(rules, reads, i);
        if (i > 0 && seconds > limit_s)
            return i;
    }
    return count;
}

double schedule_rest_s(double batch_s)
{
    return REST_FACTOR * MIN(batch_s, LONGEST_BATCH_S);
}
