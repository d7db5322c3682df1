/* Building and checking the records that predictors save. */
#pragma once

#include <math.h>

#include "preload-plugin.h"

/* Far above any real count or time, and far enough below overflow to compute with. */
#define RECORD_MAX_AMOUNT 1e30

static inline struct preload_value value_number(double number)
{
    return (struct preload_value){.type = PRELOAD_VALUE_NUMBER, .number = number};
}

static inline struct preload_value value_app(preload_app_id app)
{
    return (struct preload_value){.type = PRELOAD_VALUE_APP, .id = app};
}

static inline struct preload_value value_file(preload_file_id file)
{
    return (struct preload_value){.type = PRELOAD_VALUE_FILE, .id = file};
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
    return host->fail(host, PRELOAD_FAILED,
                      "a \"%s\" record has the wrong fields, or a value out of range", tag);
}
