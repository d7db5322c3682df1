#include "scoring/calibration.h"

#include <math.h>

#include "util/json.h"

static const double upper_edges[CALIBRATION_BINS] = {1e-4, 3e-4, 1e-3, 3e-3, 0.01,
                                                     0.03, 0.1,  0.3,  0.6,  1};

void calibration_add(Calibration *calibration, double probability, gboolean happened, double weight)
{
    double error = probability - (happened ? 1 : 0);
    guint index = 0;

    for (guint i = 0; i + 1 < CALIBRATION_BINS; i++)
        index += probability >= upper_edges[i];
    CalibrationBin *bin = &calibration->bins[index];
    bin->forecasts += weight;
    bin->expected += weight * probability;
    bin->observed += happened ? weight : 0;
    bin->squared_error += weight * error * error;
}

void calibration_report(const Calibration *calibration, GString *json)
{
    CalibrationBin all = {0};
    double misplaced = 0;

    json_open(json, "calibration", '{');
    json_open(json, "bins", '[');
    for (guint i = 0; i < CALIBRATION_BINS; i++) {
        const CalibrationBin *bin = &calibration->bins[i];
        if (bin->forecasts == 0)
            continue;
        json_open(json, NULL, '{');
        json_put_real(json, "up_to", upper_edges[i]);
        json_put_real(json, "forecasts", bin->forecasts);
        json_put_real(json, "probability", bin->expected / bin->forecasts);
        json_put_real(json, "frequency", bin->observed / bin->forecasts);
        json_close(json, '}');
        all.forecasts += bin->forecasts;
        all.expected += bin->expected;
        all.observed += bin->observed;
        all.squared_error += bin->squared_error;
        misplaced += fabs(bin->expected - bin->observed);
    }
    json_close(json, ']');
    json_put_real(json, "expected", all.expected);
    json_put_real(json, "observed", all.observed);
    /* Per launch rather than per forecast, so that idle cycles do not flatter it. */
    json_put_real(json, "error", misplaced / all.observed);
    json_put_real(json, "brier", all.squared_error / all.forecasts);
    json_close(json, '}');
}
