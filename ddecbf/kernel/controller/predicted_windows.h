/* The integrals over the past in a prediction: over earlier measurements, and then over its own steps. */
#pragma once

#include "controller/prediction.h"

/* Integral w, over this length up to time t. */
INTERNAL double predicted_window(Prediction *prediction, int w, double t, double length);
