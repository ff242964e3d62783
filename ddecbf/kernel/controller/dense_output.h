/* The dense output of a prediction. Its delayed states come from that, or else from earlier measurements. */
#pragma once

#include "controller/prediction.h"

/* Keeps the dense output of an accepted step. Returns false if there is no memory. */
INTERNAL bool keep_dense_step(Prediction *prediction, double t, double step, const double *from,
                              const double *to, const Stages *stages);

/* Completes the states in v with the first `count` delayed states. */
INTERNAL void add_predicted_lags(Prediction *prediction, double t, int count, double *v);

/* State i at a time within the kept steps or before them. Beyond them, the last is extrapolated. */
INTERNAL double earlier_state(const Prediction *prediction, int i, double time);

/* Keeps only the first so many steps. */
INTERNAL void forget_dense_steps(Prediction *prediction, int kept);

/* Ends the step from time t early, if it was kept. */
INTERNAL void cut_dense_step(Prediction *prediction, double t, double end);

/* The states at a time within the kept steps. At an event, `side` picks those before or after it. */
INTERNAL void dense_states(const Prediction *prediction, double t, double side, double *v);

INTERNAL Interval times_of_dense_step(const Prediction *prediction, int step);
