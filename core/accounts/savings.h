/* The seconds that fetching has saved, by estimate: in all, by day and by app. They are kept in the
 * state. docs/operating.md gives the method. It belongs to the main thread. */
#pragma once

#include "catalog/catalog.h"
#include "util/section.h"

#define SAVINGS_DAYS 56

/* Why a launch had to wait for the disk. */
typedef enum {
    MISS_FIRST,       /* nothing was known of it yet */
    MISS_UNFORESEEN,  /* it was fetched only as it started */
    MISS_EVICTED,     /* it had been fetched, and was gone again */
    MISS_NOT_FETCHED, /* not even as it started */
    MISS_COUNT,
    MISS_NONE = MISS_COUNT,
} Miss;

/* All are doubles, as they are in the state file. */
typedef struct {
    double saved_s, launches, read_bytes;
    double misses[MISS_COUNT];
    double avoided_bytes; /* that launches did not have to read, since they were fetched ahead */
} Saving;

typedef struct Savings Savings;

Savings *savings_new(void);
void savings_free(Savings *savings);

/* `app` is 0 for what is no app's, such as waste. */
void savings_add(Savings *savings, preload_app_id app, double wall_s, const Saving *more);
void savings_forget_app(Savings *savings, preload_app_id app);

const Saving *savings_total(const Savings *savings);
Saving savings_of_app(const Savings *savings, preload_app_id app);
/* Of the local day `days_ago` before that of `wall_s`. `date` receives it as YYYY-MM-DD. */
Saving savings_of_day(const Savings *savings, double wall_s, guint days_ago, char date[11]);

/* Adds a Saving's members to an open JSON object. */
void saving_describe(GString *out, const Saving *saving);

Section *savings_save(const Savings *savings);
/* The catalog must be loaded first. */
void savings_load(Savings *savings, const Section *section, const Catalog *catalog);
