/* Builds and checks the values of saved records, for the core and the predictors alike.
 * Nothing here has state, so any thread may use it. */
#pragma once

#include <math.h>

#include "preload-plugin.h"

/* Far above any real count or time, and far enough below overflow to compute with. */
#define RECORD_MAX_AMOUNT 1e30

#define VALUE_NUMBER(x)                                                                            \
    ((struct preload_value){.type = PRELOAD_VALUE_NUMBER, .number = (double)(x)})
#define VALUE_TEXT(x) ((struct preload_value){.type = PRELOAD_VALUE_TEXT, .text = (x)})
#define VALUE_APP(x) ((struct preload_value){.type = PRELOAD_VALUE_APP, .id = (x)})
#define VALUE_FILE(x) ((struct preload_value){.type = PRELOAD_VALUE_FILE, .id = (x)})

/* Whether the values are exactly of these types: n(umber), t(ext), a(pp), f(ile). A final '+'
 * allows more to follow. */
static inline bool record_matches(const struct preload_value *values, size_t count,
                                  const char *types)
{
    static const char letters[] = "?ntaf"; /* by enum preload_value_type */
    size_t i = 0;

    for (; types[i] && types[i] != '+'; i++) {
        if (i == count || letters[values[i].type] != types[i])
            return false;
    }
    return types[i] == '+' || i == count;
}

static inline bool value_is_id(const struct preload_value *value, enum preload_value_type type)
{
    return value->type == type && value->id != 0;
}

static inline bool value_is_within(const struct preload_value *value, double min, double max)
{
    return value->type == PRELOAD_VALUE_NUMBER && value->number >= min && value->number <= max;
}

/* Whether a record is so many apps, and then so many numbers that could be counts or times. */
static inline bool record_has_shape(const struct preload_value *values, size_t count, size_t apps,
                                    size_t amounts)
{
    if (count != apps + amounts)
        return false;
    for (size_t i = 0; i < count; i++) {
        if (i < apps ? !value_is_id(&values[i], PRELOAD_VALUE_APP)
                     : !value_is_within(&values[i], 0, RECORD_MAX_AMOUNT))
            return false;
    }
    return true;
}

static inline int record_reject(const struct preload_host *host, const char *tag)
{
    /* The parentheses keep cmocka's macro of this name away, where a test includes both. */
    return (host->fail)(host, PRELOAD_FAILED,
                        "a \"%s\" record has the wrong fields, or a value out of range", tag);
}
