#include "plan/plan.h"

Forecast *forecast_new(void)
{
    Forecast *forecast = g_new0(Forecast, 1);

    forecast->apps = g_array_new(FALSE, TRUE, sizeof(double));
    forecast->ranges = g_array_new(FALSE, FALSE, sizeof(RangeForecast));
    return forecast;
}

void forecast_free(Forecast *forecast)
{
    g_array_unref(forecast->apps);
    g_array_unref(forecast->ranges);
    g_free(forecast);
}

void forecast_clear(Forecast *forecast)
{
    if (forecast_is_empty(forecast))
        return;
    g_array_set_size(forecast->apps, 0);
    g_array_set_size(forecast->ranges, 0);
}

gboolean forecast_is_empty(const Forecast *forecast)
{
    return forecast->apps->len == 0 && forecast->ranges->len == 0;
}

double forecast_app(const Forecast *forecast, preload_app_id app)
{
    return app < forecast->apps->len ? g_array_index(forecast->apps, double, app) : 0;
}

void forecast_raise_app(Forecast *forecast, preload_app_id app, double probability)
{
    if (!(probability > forecast_app(forecast, app)))
        return;
    if (app >= forecast->apps->len)
        g_array_set_size(forecast->apps, app + 1);
    g_array_index(forecast->apps, double, app) = MIN(probability, 1);
}

void forecast_drop_app(Forecast *forecast, preload_app_id app)
{
    if (app < forecast->apps->len)
        g_array_index(forecast->apps, double, app) = 0;
}

void forecast_merge(Forecast *into, const Forecast *from)
{
    for (guint app = from->apps->len; app-- > 1;)
        forecast_raise_app(into, app, forecast_app(from, app));
    g_array_append_vals(into->ranges, from->ranges->data, from->ranges->len);
}

const Footprint *forecast_footprint(const Forecast *forecast, const App *app)
{
    if (forecast->choice)
        return forecast->choice;
    if (forecast->handover == app->id)
        return app_footprint_for(app, LAUNCH_HANDOVER);
    return app_next_footprint(app);
}
