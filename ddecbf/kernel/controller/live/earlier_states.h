/* The delayed states of a live controller: a cubic Hermite spline through its measurements, whose slopes are
 * those of the parabola through each and its neighbours. */
#pragma once

#include "controller/state.h"

typedef struct {
    double time, states[NX]; /* the time that they describe */
} Measured;

/* The last is the present measurement. Before the first, the states are constant. */
typedef struct {
    const Measured *rows;
    int count;
    double lead; /* it is read so much later than asked */
} MeasuredPast;

/* As `EarlierMeasurement`, whose source is a `MeasuredPast`. */
INTERNAL double interpolated_state(void *source, int i, double back);
INTERNAL double interpolated_rate(void *source, int i, double back);
