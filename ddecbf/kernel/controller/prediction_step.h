/* One step of a prediction, explicit or implicit, and its error. */
#pragma once

#include "controller/prediction.h"

/* The step of the recorded commands that holds a time. */
INTERNAL int recorded_step(Prediction *prediction, double t);

/* A step must not outrun a delay of the model, or it would read its own result. */
INTERNAL double longest_explicit_step(Prediction *prediction, double t, const double *v, double step);

/* From v to `trial`. Returns its error in units of the tolerance. */
INTERNAL double try_prediction_step(Prediction *prediction, double t, double step, bool spanning,
                                    const double *v, bool has_first_stage, Stages *stages, double *trial);

/* Takes a logged step from v, unless it is too long for this prediction. If it `continues` the one before,
 * the stages are that one's. */
INTERNAL bool repeat_step(Prediction *prediction, const LoggedStep *logged, bool continues, Stages *stages,
                          double *v);
