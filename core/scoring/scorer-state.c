/* The scores in the state file. A record is a label, a plugin and an index, and then the numbers of
 * one struct. The simulated caches are not saved: a restart is often a reboot. */
#include <string.h>

#include "scoring/scores.h"

#define KEY_VALUES 3
#define MAX_SCORES 256
#define MAX_NUMBERS (sizeof(FileTotals) / sizeof(double))

static void save(Section *section, const char *tag, const Score *score, struct preload_value index,
                 const void *numbers, gsize size)
{
    struct preload_value values[KEY_VALUES + MAX_NUMBERS] = {VALUE_TEXT(score->label),
                                                             VALUE_TEXT(score->plugin), index};
    double copy[MAX_NUMBERS];
    gboolean any = FALSE;

    memcpy(copy, numbers, size);
    for (gsize i = 0; i < size / sizeof(double); i++) {
        values[KEY_VALUES + i] = VALUE_NUMBER(copy[i]);
        any |= copy[i] != 0;
    }
    if (any)
        section_add(section, tag, values, KEY_VALUES + size / sizeof(double));
}

static void save_score(Section *section, const Score *score)
{
    save(section, "total", score, VALUE_NUMBER(0), &score->total, SAVED_TALLY_BYTES);
    save(section, "memory", score, VALUE_NUMBER(0), score->memory, sizeof(MemoryTotals));
    if (score->files)
        save(section, "files", score, VALUE_NUMBER(0), file_score_totals(score->files),
             sizeof(FileTotals));
    for (guint i = 0; i < CALIBRATION_BINS; i++)
        save(section, "bin", score, VALUE_NUMBER(i), &score->calibration.bins[i],
             sizeof(CalibrationBin));
    for (guint i = 0; i < MAX_BLOCKS; i++)
        save(section, "hits", score, VALUE_NUMBER(i), &score->blocks[i], SAVED_TALLY_BYTES);
    for (guint id = 1; id < score->apps->len; id++)
        save(section, "app", score, VALUE_APP(id), &g_array_index(score->apps, Tally, id),
             SAVED_TALLY_BYTES);
}

Section *scorer_save(Scorer *scorer)
{
    Section *section = section_new("scorer");
    const Score *score;

    scorer_follow(scorer);
    save(section, "history", scorer->none, VALUE_NUMBER(0), &scorer->history, sizeof(History));
    for (guint i = 0; i < MAX_BLOCKS; i++)
        save(section, "block", scorer->none, VALUE_NUMBER(i), &scorer->blocks[i], sizeof(Block));
    for (guint i = 0; (score = scorer_any(scorer, i)); i++)
        save_score(section, score);
    return section;
}

/* One that the configuration lacks is dropped by the next scorer_follow(). NULL if there are too
 * many. */
static Score *intern_score(Scorer *scorer, const char *label, const char *plugin)
{
    Score *score;

    for (guint i = 0; (score = scorer_any(scorer, i)); i++) {
        if (g_str_equal(score->label, label) && g_str_equal(score->plugin, plugin))
            return score;
    }
    if (scorer->scores->len >= MAX_SCORES)
        return NULL;
    score = score_new(label, plugin);
    g_ptr_array_add(scorer->scores, score);
    return score;
}

static gboolean restore(void *numbers, gsize size, const struct preload_value *values, size_t count)
{
    double copy[MAX_NUMBERS];

    if (count < KEY_VALUES + size / sizeof(double))
        return FALSE;
    for (gsize i = 0; i < size / sizeof(double); i++) {
        const struct preload_value *value = &values[KEY_VALUES + i];
        if (value->type != PRELOAD_VALUE_NUMBER || !(value->number >= 0 && value->number < 0x1p62))
            return FALSE;
        copy[i] = value->number;
    }
    memcpy(numbers, copy, size);
    return TRUE;
}

static gboolean load_record(void *data, const char *tag, const struct preload_value *values,
                            size_t count)
{
    Scorer *scorer = data;
    gboolean by_app = g_str_equal(tag, "app");

    if (!record_matches(values, count, by_app ? "tta+" : "ttn+"))
        return FALSE;
    Score *score = intern_score(scorer, values[0].text, values[1].text);
    if (score && by_app)
        return catalog_app(scorer->pipeline->catalog, values[2].id) &&
               restore(score_app(score, values[2].id), SAVED_TALLY_BYTES, values, count);
    if (!score || !(values[2].number >= 0 && values[2].number < MAX_BLOCKS))
        return FALSE;

    guint index = (guint)values[2].number;
    if (g_str_equal(tag, "history"))
        return restore(&scorer->history, sizeof(History), values, count);
    if (g_str_equal(tag, "block"))
        return restore(&scorer->blocks[index], sizeof(Block), values, count);
    if (g_str_equal(tag, "total"))
        return restore(&score->total, SAVED_TALLY_BYTES, values, count);
    if (g_str_equal(tag, "hits"))
        return restore(&score->blocks[index], SAVED_TALLY_BYTES, values, count);
    if (g_str_equal(tag, "memory"))
        return restore(score->memory, sizeof(MemoryTotals), values, count);
    if (g_str_equal(tag, "bin") && index < CALIBRATION_BINS)
        return restore(&score->calibration.bins[index], sizeof(CalibrationBin), values, count);
    if (!g_str_equal(tag, "files"))
        return FALSE;
    score->files = score->files ? score->files : file_score_new();
    return restore(file_score_totals(score->files), sizeof(FileTotals), values, count);
}

void scorer_load(Scorer *scorer, const Section *section)
{
    History *history = &scorer->history;

    if (!section)
        return;
    coverage_clear(scorer);
    section_foreach(section, load_record, scorer);

    /* Any record may have been lost, so the blocks speak for themselves. */
    history->block_count = 0;
    history->block_launches = MAX(history->block_launches, FIRST_BLOCK_LAUNCHES);
    for (guint i = 0; i < MAX_BLOCKS; i++) {
        history->block_count = scorer->blocks[i].launches > 0 ? i + 1 : history->block_count;
        history->block_launches = MAX(history->block_launches, scorer->blocks[i].launches);
    }
}
