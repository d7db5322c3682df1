/* The figures of `measure --compare`, and what they come to. It runs in preloadctl. */
#pragma once

#include "lab/formats/reply.h"

enum {
    FIGURE_FETCH,
    FIGURE_FETCH_CPU,
    FIGURE_AHEAD,
    FIGURE_AT_EXEC,
    FIGURES,
};

/* One round of one arm. A figure that could not be taken is NAN. */
typedef struct {
    double seconds[FIGURES];
} Timing;

/* `timings` has a row for each round, and a column for each arm. It appends to an open object. */
void arms_put_json(GString *json, char *const *arms, const Timing *timings, guint rounds);
void arms_show(JsonNode *result);
