/* The integration loop: it drives a stepper from breakpoint to breakpoint, under error control. */
#pragma once

#include "simulator/run.h"

/* For the budget, this many steps of the predictor count as one of the loop. */
#define PREDICTOR_STEPS_PER_STEP 200
/* In the work after which the method is reviewed, it counts for this much. */
#define WORK_OF_PREDICTOR_STEP 0.1

/* What lasts from one call to the next. */
typedef struct Integration Integration;

EXPORT int size_of_integration(void);

/* Solves on from the last anchor, until the horizon, a failure or a pause. `integration` is zero at first. */
EXPORT Status integrate(Setup *setup, Integration *integration);
