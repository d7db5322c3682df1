/* Measures whether forecasts come true as often as their probabilities say. Only the main thread
 * uses it. */
#pragma once

#include <glib.h>

/* Half a decade each from 0.0001 up, since most apps are unlikely to start in any one cycle. */
#define CALIBRATION_BINS 10

typedef struct {
    double forecasts;
    double expected; /* the sum of their probabilities */
    double observed; /* how many came true */
    double squared_error;
} CalibrationBin;

typedef struct {
    CalibrationBin bins[CALIBRATION_BINS];
} Calibration;

/* `weight` is the number of forecasts that this one stands for. */
void calibration_add(Calibration *calibration, double probability, gboolean happened,
                     double weight);
void calibration_report(const Calibration *calibration, GString *json);
