#include "accounts/savings.h"

#include <math.h>
#include <string.h>
#include <time.h>

#include "by-id.h"
#include "util/json.h"

#define DAY_S 86400
#define NUMBERS (sizeof(Saving) / sizeof(double))

typedef struct {
    gint64 number; /* of local days since 1970 */
    Saving saving;
} Day;

struct Savings {
    Saving total;
    Day days[SAVINGS_DAYS]; /* in the order in which they were begun */
    GArray *apps;           /* Saving, by id */
};

Savings *savings_new(void)
{
    Savings *savings = g_new0(Savings, 1);

    savings->apps = g_array_new(FALSE, TRUE, sizeof(Saving));
    return savings;
}

void savings_free(Savings *savings)
{
    g_array_unref(savings->apps);
    g_free(savings);
}

/* ---- The accounts ---- */

static gint64 day_of(double wall_s)
{
    time_t time = (time_t)MAX(wall_s, 0);
    struct tm local = {0};

    localtime_r(&time, &local);
    return MAX((gint64)time + local.tm_gmtoff, 0) / DAY_S;
}

static void add(Saving *sum, const Saving *more)
{
    sum->saved_s += more->saved_s;
    sum->launches += more->launches;
    sum->read_bytes += more->read_bytes;
    sum->avoided_bytes += more->avoided_bytes;
    for (int i = 0; i < MISS_COUNT; i++)
        sum->misses[i] += more->misses[i];
}

/* Returns its index, or -1. */
static int find_day(const Savings *savings, gint64 number)
{
    int index = SAVINGS_DAYS - 1;

    while (index >= 0 && savings->days[index].number != number)
        index--;
    return index;
}

/* A new day pushes out the one that was begun first, so a wrong date erases no recent day. */
static Saving *account_of_day(Savings *savings, gint64 number)
{
    if (find_day(savings, number) < 0) {
        memmove(savings->days, savings->days + 1, sizeof savings->days - sizeof(Day));
        savings->days[SAVINGS_DAYS - 1] = (Day){number};
    }
    return &savings->days[find_day(savings, number)].saving;
}

static Saving *account_of_app(Savings *savings, preload_app_id app)
{
    return array_by_id(savings->apps, app);
}

void savings_add(Savings *savings, preload_app_id app, double wall_s, const Saving *more)
{
    add(&savings->total, more);
    add(account_of_day(savings, day_of(wall_s)), more);
    if (app)
        add(account_of_app(savings, app), more);
}

void savings_forget_app(Savings *savings, preload_app_id app)
{
    *account_of_app(savings, app) = (Saving){0};
}

const Saving *savings_total(const Savings *savings)
{
    return &savings->total;
}

Saving savings_of_app(const Savings *savings, preload_app_id app)
{
    return app < savings->apps->len ? g_array_index(savings->apps, Saving, app) : (Saving){0};
}

Saving savings_of_day(const Savings *savings, double wall_s, guint days_ago, char date[11])
{
    gint64 number = MAX(day_of(wall_s) - days_ago, 0);
    int index = find_day(savings, number);
    time_t midnight = (time_t)(number * DAY_S);
    struct tm parts = {0};

    if (strftime(date, 11, "%F", gmtime_r(&midnight, &parts)) == 0)
        date[0] = '\0';
    return index >= 0 ? savings->days[index].saving : (Saving){0};
}

void saving_describe(GString *out, const Saving *saving)
{
    static const char *const keys[MISS_COUNT] = {"first", "unforeseen", "evicted", "not_fetched"};

    json_put_real(out, "saved_s", round(saving->saved_s * 1000) / 1000);
    json_put_int(out, "launches", (gint64)saving->launches);
    json_put_int(out, "read_bytes", (gint64)saving->read_bytes);
    json_put_int(out, "avoided_bytes", (gint64)saving->avoided_bytes);
    json_open(out, "missed", '{');
    for (int i = 0; i < MISS_COUNT; i++)
        json_put_int(out, keys[i], (gint64)saving->misses[i]);
    json_close(out, '}');
}

/* ---- The state ---- */

static void save_one(Section *section, const char *tag, struct preload_value key,
                     const Saving *saving)
{
    struct preload_value values[1 + NUMBERS] = {key, VALUE_NUMBER(saving->saved_s),
                                                VALUE_NUMBER(saving->launches),
                                                VALUE_NUMBER(saving->read_bytes)};

    for (int i = 0; i < MISS_COUNT; i++)
        values[4 + i] = VALUE_NUMBER(saving->misses[i]);
    values[NUMBERS] = VALUE_NUMBER(saving->avoided_bytes);
    if (saving->launches > 0 || saving->read_bytes > 0 || saving->saved_s != 0)
        section_add(section, tag, values, G_N_ELEMENTS(values));
}

Section *savings_save(const Savings *savings)
{
    Section *section = section_new("");

    save_one(section, "total", VALUE_NUMBER(0), &savings->total);
    for (guint i = 0; i < SAVINGS_DAYS; i++)
        save_one(section, "day", VALUE_NUMBER(savings->days[i].number), &savings->days[i].saving);
    for (guint id = 1; id < savings->apps->len; id++)
        save_one(section, "app", VALUE_APP(id), &g_array_index(savings->apps, Saving, id));
    return section;
}

typedef struct {
    Savings *savings;
    const Catalog *catalog;
} Loading;

static gboolean load_record(void *data, const char *tag, const struct preload_value *values,
                            size_t count)
{
    const Loading *loading = data;
    const double most = 0x1p62;

    /* Release 1.1.0 did not write the last number. */
    if (count < NUMBERS || !value_is_within(&values[1], -most, most))
        return FALSE;
    for (size_t i = 2; i < MIN(count, 1 + NUMBERS); i++) {
        if (!value_is_within(&values[i], 0, most))
            return FALSE;
    }
    Saving saving = {values[1].number, values[2].number, values[3].number};
    for (int i = 0; i < MISS_COUNT; i++)
        saving.misses[i] = values[4 + i].number;
    saving.avoided_bytes = count > NUMBERS ? values[NUMBERS].number : 0;

    if (g_str_equal(tag, "total"))
        loading->savings->total = saving;
    else if (g_str_equal(tag, "day") && value_is_within(&values[0], 0, G_MAXINT32))
        *account_of_day(loading->savings, (gint64)values[0].number) = saving;
    else if (g_str_equal(tag, "app") && value_is_id(&values[0], PRELOAD_VALUE_APP) &&
             catalog_app(loading->catalog, values[0].id))
        *account_of_app(loading->savings, values[0].id) = saving;
    return TRUE;
}

void savings_load(Savings *savings, const Section *section, const Catalog *catalog)
{
    section_foreach(section, load_record, &(Loading){savings, catalog});
}
