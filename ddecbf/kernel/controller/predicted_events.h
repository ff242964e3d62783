/* The events within a prediction. */
#pragma once

#include "controller/events.h"
#include "controller/prediction.h"

/* Looks for an event on a step from t to `end`, which has led from the states `before` to those in v. If
 * there is one, it cuts the step short there, and leaves in v the states after it. Returns where the step
 * ends, or NaN if the events pile up. */
INTERNAL double stop_at_event(Prediction *prediction, double t, double end, const double *before,
                              const Stages *stages, Recurrence *recurrences, double *v, bool *happened);

/* Applies the timed events that are `due`, and those that they set off. Returns false if those never end. */
INTERNAL bool keep_appointments(Prediction *prediction, double t, Interval due, double *v);
