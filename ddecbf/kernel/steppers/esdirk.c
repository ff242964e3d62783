#include "steppers/esdirk.h"

#include "numerics/esdirk.h"

#define MIDDLE_STAGE 1
#define IMPLICIT_SAFETY 0.9
#define LEAST_IMPLICIT_FACTOR 0.1
#define MOST_IMPLICIT_FACTOR 5
/* Less growth is not worth new factors of the matrix. */
#define LEAST_GROWTH 1.2

static void function_at_stage(void *context, int stage, double t, const double *y, double *slopes)
{
    const Trial *trial = context;
    int evaluation = stage == FOR_JACOBIAN ? AS_PROBE : stage == MIDDLE_STAGE ? AT_MIDDLE : AT_OTHER_STAGE;
    trial->function(trial->context, evaluation, t, y, slopes);
}

static double tolerance_of_trial(void *context, int i, double after)
{
    const Trial *trial = context;
    return trial->tolerance(trial->context, i, after);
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
