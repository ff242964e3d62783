#include "steppers/esdirk.h"

#include "numerics/esdirk.h"

#define IMPLICIT_SAFETY 0.9
#define LEAST_IMPLICIT_FACTOR 0.1
#define MOST_IMPLICIT_FACTOR 5
/* Less growth is not worth new factors of the matrix. */
#define LEAST_GROWTH 1.2

static void function_at_stage(void *context, int stage, double t, const double *y, double *slopes)
{
    const Trial *trial = context;
    trial->function(trial->context, stage == FOR_JACOBIAN ? AS_PROBE : AT_OTHER_STAGE, t, y, slopes);
}

static double tolerance_of_trial(void *context, int i, double after)
{
    const Trial *trial = context;
    return trial->tolerance(trial->context, i, after);
}

/* The stage in the middle has no weight, so a command that differs only there would pass unseen. */
static void sample_middle_of_cubic(const Trial *trial, const Anchor *end, StepResult *result)
{
    const double *first = trial->from->diff, *last = end->diff;
    double y[DIMENSION], slopes[DIMENSION], length = trial->length;
    for (int i = 0; i < DIMENSION; i++)
        y[i] = trial->from->state[i] + (result->increments[i] / 2 + length * (first[i] - last[i]) / 8);
    trial->function(trial->context, AT_MIDDLE, trial->from->time + length / 2, y, slopes);
    for (int i = NX; i < DIMENSION; i++) {
        double defect = length * (slopes[i] + (first[i] + last[i]) / 4) - 1.5 * result->increments[i];
        result->errors[i] = greatest(result->errors[i], fabs(defect) / 3);
    }
}

static void try_esdirk_step(const Trial *trial, void *memory, StepResult *result)
{
    Anchor *from = trial->from, end = {.time = from->time + trial->length};
    ImplicitStep step = {from->time, trial->length,     from->state,        from->diff,
                         DIMENSION,  function_at_stage, tolerance_of_trial, (void *)trial};
    result->cubics = take_implicit_step(&step, memory, result->increments, end.diff, result->errors);
    if (!result->cubics)
        return;
    double slopes[DIMENSION];
    for (int i = 0; i < DIMENSION; i++)
        end.state[i] = from->state[i] + result->increments[i];
    trial->function(trial->context, AT_END, end.time, end.state, slopes);
    copy(end.diff + NX, slopes + NX, NU); /* the commands, as they are */
    if (trial->wants_middles)
        sample_middle_of_cubic(trial, &end, result);
    from[1] = end;
}

static double implicit_factor(double error)
{
    return clamp(IMPLICIT_SAFETY / sqrt(sqrt(error)), LEAST_IMPLICIT_FACTOR, MOST_IMPLICIT_FACTOR);
}

static double implicit_growth(double error)
{
    double factor = implicit_factor(error);
    return factor < LEAST_GROWTH ? 1 : factor;
}

INLINED Stepper esdirk(void)
{
    return (Stepper){try_esdirk_step, implicit_factor, implicit_growth, sizeof(Newton)};
}
