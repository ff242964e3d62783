/* What the integration loop asks of a method. A stepper is one file that fills in a `Stepper`.
 *
 * A solution is a cubic Hermite spline. A method of higher order lays its dense output out as several cubics
 * to a step, so that all else reads every solution alike. */
#pragma once

#include "numerics/methods.h"

#define MOST_CUBICS 8
/* The next step is tried shorter if the error, in units of the tolerance, is above this. */
#define ERROR_TO_REJECT 1.1

/* A knot of the solution. The names are jitcdde's. */
typedef struct {
    double time, state[DIMENSION], diff[DIMENSION];
} Anchor;

/* The caller keeps its work at each evaluation, and so a stepper says which one this is. One AS_PROBE may
 * fail without harm. The middle of cubic k is AT_MIDDLE + 2 k, and the knot after it is the next. */
enum Evaluation { AT_BEGIN, AT_END, AT_OTHER_STAGE, AS_PROBE, AT_MIDDLE };
#define EVALUATIONS (AT_MIDDLE + (METHOD == DORMAND_PRINCE ? 2 * MOST_CUBICS : 1))

typedef void RightHandSide(void *context, int evaluation, double t, const double *y, double *slopes);
/* The error allowed in value i, if the step takes it there. */
typedef double Tolerance(void *context, int i, double after);

typedef struct {
    Anchor *from; /* its slopes are known */
    double length;
    RightHandSide *function;
    Tolerance *tolerance;
    void *context;
    bool wants_middles; /* whether the function must be evaluated in the middle of each cubic */
} Trial;

typedef struct {
    int cubics; /* zero if there is no result */
    double increments[DIMENSION]; /* before they were added to the values, and rounded */
    double errors[DIMENSION];
} StepResult;

typedef struct {
    /* Writes an anchor for each cubic after `from`, and evaluates the function at each. The `memory` begins
     * as zeros. */
    void (*try_step)(const Trial *trial, void *memory, StepResult *result);
    /* The next step over one that was rejected or accepted, for its error in units of the tolerance. */
    double (*factor_if_rejected)(double error);
    double (*factor_if_accepted)(double error);
    size_t size_of_memory;
} Stepper;
