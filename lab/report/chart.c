#include "lab/report/chart.h"

#include <math.h>

/* In the picture's own units. Whole numbers keep the locale's decimal comma out of it. */
#define WIDTH 400
#define HEIGHT 290
#define LEFT 58
#define RIGHT 368
#define TOP 10
#define BOTTOM 244
#define MAX_MARKED_POINTS 16

void html_append(GString *out, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_markup_vprintf_escaped(format, arguments);
    va_end(arguments);
    g_string_append(out, text);
}

void axis_add_tick(Axis *axis, double value, const char *label)
{
    if (axis->tick_count == CHART_MAX_TICKS)
        return;
    axis->ticks[axis->tick_count] = value;
    g_strlcpy(axis->labels[axis->tick_count++], label, sizeof *axis->labels);
}

void axis_add_round_ticks(Axis *axis, double unit)
{
    double span = axis->most / unit;
    double step = pow(10, MAX(floor(log10(span / 2)), 0));

    if (span / step > 14)
        step *= 5;
    else if (span / step > 7)
        step *= 2;
    for (guint i = 0; i * step <= span; i++) {
        g_autofree char *label = g_strdup_printf("%.0f", i * step);
        axis_add_tick(axis, i * step * unit, label);
    }
}

/* From 0 to 1 along the axis. */
static double share_of(const Axis *axis, double value)
{
    if (axis->most == axis->least)
        return value == axis->least ? 0.5 : NAN;
    if (axis->logarithmic)
        return log(value / axis->least) / log(axis->most / axis->least);
    return (value - axis->least) / (axis->most - axis->least);
}

static gboolean is_on(const Axis *axis, double value)
{
    return fabs(share_of(axis, value) - 0.5) < 0.5001;
}

static long x_of(const Chart *chart, double value)
{
    return lround(LEFT + (RIGHT - LEFT) * share_of(&chart->x, value));
}

static long y_of(const Chart *chart, double value)
{
    return lround(BOTTOM - (BOTTOM - TOP) * share_of(&chart->y, value));
}

void chart_begin(GString *out, const Chart *chart)
{
    html_append(out,
                "<figure><figcaption>%s</figcaption>\n"
                "<svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"%s\">\n",
                chart->title, WIDTH, HEIGHT, chart->title);
    for (guint i = 0; i < chart->x.tick_count; i++) {
        long x = x_of(chart, chart->x.ticks[i]);
        html_append(out,
                    "<path class=\"grid\" d=\"M%ld %dV%d\"/>"
                    "<text x=\"%ld\" y=\"%d\" text-anchor=\"middle\">%s</text>\n",
                    x, TOP, BOTTOM, x, BOTTOM + 17, chart->x.labels[i]);
    }
    for (guint i = 0; i < chart->y.tick_count; i++) {
        long y = y_of(chart, chart->y.ticks[i]);
        html_append(out,
                    "<path class=\"grid\" d=\"M%d %ldH%d\"/>"
                    "<text x=\"%d\" y=\"%ld\" text-anchor=\"end\">%s</text>\n",
                    LEFT, y, RIGHT, LEFT - 6, y + 4, chart->y.labels[i]);
    }
    html_append(
        out,
        "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">%s</text>\n"
        "<text transform=\"translate(10 %d) rotate(-90)\" text-anchor=\"middle\">%s</text>\n",
        (LEFT + RIGHT) / 2, HEIGHT - 6, chart->x.title, (TOP + BOTTOM) / 2, chart->y.title);
}

void chart_line(GString *out, const Chart *chart, const GArray *points, const char *css_class,
                const char *name)
{
    g_autoptr(GString) marks = g_string_new(NULL);

    html_append(out, "<g class=\"%s\"><title>%s</title><polyline points=\"", css_class, name);
    for (guint i = 0; i < points->len; i++) {
        Point point = g_array_index(points, Point, i);
        if (!is_on(&chart->x, point.x) || !is_on(&chart->y, point.y))
            continue;
        long x = x_of(chart, point.x), y = y_of(chart, point.y);
        g_string_append_printf(out, "%ld,%ld ", x, y);
        if (points->len <= MAX_MARKED_POINTS)
            g_string_append_printf(marks, "<circle cx=\"%ld\" cy=\"%ld\" r=\"3\"/>", x, y);
    }
    g_string_append_printf(out, "\"/>%s</g>\n", marks->str);
}

void chart_bars(GString *out, const Chart *chart, const GArray *points, const char *css_class)
{
    for (guint i = 0; i < points->len; i++) {
        Point point = g_array_index(points, Point, i);
        long left = x_of(chart, point.x - 0.4), top = y_of(chart, point.y);

        html_append(out,
                    "<rect class=\"%s\" x=\"%ld\" y=\"%ld\" width=\"%ld\" height=\"%ld\">"
                    "<title>%.0f</title></rect>\n",
                    css_class, left, top, x_of(chart, point.x + 0.4) - left, BOTTOM - top, point.y);
    }
}

void chart_end(GString *out)
{
    g_string_append(out, "</svg></figure>\n");
}
