/* Line charts as inline SVG. The page's style sheet gives them their colours. It runs in
 * preloadctl, which has one thread. */
#pragma once

#include <glib.h>

#define CHART_MAX_TICKS 12

typedef struct {
    const char *title;
    double least, most;
    gboolean logarithmic;
    guint tick_count;
    double ticks[CHART_MAX_TICKS];
    char labels[CHART_MAX_TICKS][24];
} Axis;

typedef struct {
    double x, y;
} Point;

typedef struct {
    const char *title;
    Axis x, y;
} Chart;

void axis_add_tick(Axis *axis, double value, const char *label);

/* Adds ticks at round numbers of `unit`, from 0 to the axis's end. */
void axis_add_round_ticks(Axis *axis, double unit);

void chart_begin(GString *out, const Chart *chart);
/* Draws an array of Points. Those off the axes are left out. */
void chart_line(GString *out, const Chart *chart, const GArray *points, const char *css_class,
                const char *name);
/* Draws a bar, one unit of x wide, for each Point. */
void chart_bars(GString *out, const Chart *chart, const GArray *points, const char *css_class);
void chart_end(GString *out);

/* Like g_string_append_printf(), but escapes every argument. */
void html_append(GString *out, const char *format, ...) G_GNUC_PRINTF(2, 3);
