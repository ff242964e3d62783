#include "numerics/esdirk.h"

#include "numerics/hermite.h"

#define DIAGONAL 0.25
/* An error of s^2 (1 - s)^2 peaks at this share of its slope at s = 1/4. */
#define ERROR_PER_DEFECT (1. / 3)
#define MOST_NEWTON_ITERATIONS 8
/* In units of the tolerance: the error that the iteration may leave, its largest last correction, and a
 * correction that is noise. */
#define NEWTON_ERROR 0.03
#define LAST_CORRECTION 0.3
#define NOISE_OF_CORRECTION 1e-4
#define SLOWEST_CONTRACTION 0.9
/* The nudge of a finite difference: in tolerances, and at least as a share of the value. */
#define NUDGE_OF_JACOBIAN 100
#define LEAST_NUDGE 1e-12
/* A Jacobian costs an evaluation for each state. It is kept for one step for each so many. */
#define STATES_PER_STEP_OF_JACOBIAN 8

static const double ESDIRK_EMBEDDED_WEIGHTS[ESDIRK_STAGES] = {
    4586570599. / 29645900160, 0, 178811875. / 945068544, 814220225. / 1159782912, -3700637. / 11593932,
    61727. / 225920,
};

static void renew_jacobian(const ImplicitStep *step, Newton *newton)
{
    double y[DIMENSION], base[DIMENSION], nudged[DIMENSION];
    copy(y, step->y, step->width);
    step->function(step->context, FOR_JACOBIAN, step->t, y, base);
    for (int j = 0; j < NEWTON_ORDER; j++) {
        double allowed = step->tolerance(step->context, j, y[j] + step->length * step->slopes[j]);
        /* Away from zero, beyond which a state may not go. */
        y[j] += copysign(greatest(NUDGE_OF_JACOBIAN * allowed, LEAST_NUDGE * fabs(y[j])), y[j]);
        step->function(step->context, FOR_JACOBIAN, step->t, y, nudged);
        for (int i = 0; i < NEWTON_ORDER; i++) {
            double slope = (nudged[i] - base[i]) / (y[j] - step->y[j]);
            newton->jacobian[i][j] = isfinite(slope) ? slope : 0;
        }
        y[j] = step->y[j];
    }
    newton->steps_left = 1 + NX / STATES_PER_STEP_OF_JACOBIAN;
    newton->factored_length = NAN;
}

/* The LU factors of I - DIAGONAL length J, with partial pivoting. */
static void factor_newton_matrix(Newton *newton, double length)
{
    double (*lu)[NEWTON_ORDER] = newton->factors;
    for (int i = 0; i < NEWTON_ORDER; i++)
        for (int j = 0; j < NEWTON_ORDER; j++)
            lu[i][j] = (i == j) - DIAGONAL * length * newton->jacobian[i][j];
    for (int k = 0; k < NEWTON_ORDER; k++) {
        int pivot = k;
        for (int i = k + 1; i < NEWTON_ORDER; i++)
            pivot = fabs(lu[i][k]) > fabs(lu[pivot][k]) ? i : pivot;
        newton->pivots[k] = pivot;
        for (int j = 0; pivot != k && j < NEWTON_ORDER; j++) {
            double kept = lu[k][j];
            lu[k][j] = lu[pivot][j];
            lu[pivot][j] = kept;
        }
        for (int i = k + 1; i < NEWTON_ORDER; i++) {
            double factor = lu[i][k] /= lu[k][k];
            for (int j = k + 1; factor && j < NEWTON_ORDER; j++)
                lu[i][j] -= factor * lu[k][j];
        }
    }
    newton->factored_length = length;
}

void solve_newton_system(const Newton *newton, double *x)
{
    for (int i = 0; i < NEWTON_ORDER; i++) {
        double value = x[newton->pivots[i]];
        x[newton->pivots[i]] = x[i];
        for (int j = 0; j < i; j++)
            value -= newton->factors[i][j] * x[j];
        x[i] = value;
    }
    for (int i = NEWTON_ORDER - 1; i >= 0; i--) {
        for (int j = i + 1; j < NEWTON_ORDER; j++)
            x[i] -= newton->factors[i][j] * x[j];
        x[i] /= newton->factors[i][i];
    }
}

/* Solves z = known + DIAGONAL length f(y + z) from the guess in z, and writes that f. A small correction
 * alone is no sign of success, as too steep a Jacobian gives one too. */
static bool solve_stage(const ImplicitStep *step, const Newton *newton, int stage, const double *known,
                        double *z, double *slopes)
{
    double weight = DIAGONAL * step->length, last_correction = NAN;
    for (int iteration = 0; iteration < MOST_NEWTON_ITERATIONS; iteration++) {
        double y[DIMENSION], residuals[NX], corrections[NX], residual = 0, correction = 0;
        for (int i = 0; i < step->width; i++)
            y[i] = step->y[i] + z[i];
        step->function(step->context, stage, step->t + ESDIRK_NODES[stage] * step->length, y, slopes);
        for (int i = 0; i < NX; i++)
            corrections[i] = residuals[i] = known[i] + weight * slopes[i] - z[i];
        solve_newton_system(newton, corrections);
        if (!all_finite(corrections, NX))
            return false;
        for (int i = 0; i < NX; i++) {
            z[i] += corrections[i];
            double allowed = step->tolerance(step->context, i, step->y[i] + z[i]);
            residual = greatest(residual, fabs(residuals[i]) / allowed);
            correction = greatest(correction, (fabs(corrections[i]) - DBL_EPSILON * fabs(y[i])) / allowed);
        }
        double contraction = correction / last_correction;
        bool contracts = contraction < SLOWEST_CONTRACTION && correction <= LAST_CORRECTION &&
                         correction * contraction / (1 - contraction) <= NEWTON_ERROR;
        bool is_solved = greatest(residual, correction) <= NEWTON_ERROR;
        if (is_solved || contracts || (iteration && correction <= NOISE_OF_CORRECTION)) {
            /* The function would magnify what is left of the error. */
            for (int i = 0; i < NX; i++)
                slopes[i] = (z[i] - known[i]) / weight;
            for (int i = NX; i < step->width; i++)
                z[i] = known[i] + weight * slopes[i];
            return true;
        }
        if (contraction > 1 && iteration > 1)
            return false;
        last_correction = correction;
    }
    return false;
}

/* The ends of a step can be exact while the cubic between them is not. Its defect, damped as the equations
 * damp it, says how far off it is. In the middle, that of a smooth solution would vanish. */
static void add_error_of_cubic(const ImplicitStep *step, const Newton *newton, const double *increments,
                               const double *slopes, double *errors)
{
    double y[DIMENSION], defects[DIMENSION], slopes_of_cubic[DIMENSION];
    for (int i = 0; i < step->width; i++) {
        double knots[] = {0, 0, step->slopes[i], step->length, increments[i], slopes[i]};
        Spline cubic = {knots, knots + 1, knots + 2, 3, 2};
        y[i] = step->y[i] + cubic_value(cubic, 0, 0, step->length / 4);
        slopes_of_cubic[i] = cubic_slope(cubic, 0, 0, step->length / 4);
    }
    step->function(step->context, FOR_DEFECT, step->t + step->length / 4, y, defects);
    for (int i = 0; i < step->width; i++)
        defects[i] = ERROR_PER_DEFECT * step->length * (defects[i] - slopes_of_cubic[i]);
    solve_newton_system(newton, defects);
    for (int i = 0; i < step->width; i++)
        errors[i] = fabs(errors[i]) + fabs(defects[i]);
}

NOINLINE bool take_implicit_step(const ImplicitStep *step, Newton *newton, double *increments, double *slopes,
                                 double *errors)
{
    if (!newton->steps_left)
        renew_jacobian(step, newton);
    newton->steps_left--;
    if (newton->factored_length != step->length)
        factor_newton_matrix(newton, step->length);

    double rates[ESDIRK_STAGES][DIMENSION], known[DIMENSION];
    copy(rates[0], step->slopes, step->width);
    for (int stage = 1; stage < ESDIRK_STAGES; stage++) {
        for (int i = 0; i < step->width; i++) {
            known[i] = 0;
            for (int earlier = 0; earlier < stage; earlier++)
                known[i] += step->length * ESDIRK_WEIGHTS[stage][earlier] * rates[earlier][i];
            increments[i] = known[i] + DIAGONAL * step->length * rates[stage - 1][i];
        }
        if (!solve_stage(step, newton, stage, known, increments, rates[stage])) {
            newton->steps_left = 0;
            return false;
        }
    }
    copy(slopes, rates[ESDIRK_STAGES - 1], step->width);
    fill(errors, step->width, 0);
    for (int stage = 0; stage < ESDIRK_STAGES; stage++) {
        double weight = ESDIRK_WEIGHTS[ESDIRK_STAGES - 1][stage] - ESDIRK_EMBEDDED_WEIGHTS[stage];
        for (int i = 0; i < step->width; i++)
            errors[i] += step->length * weight * rates[stage][i];
    }
    add_error_of_cubic(step, newton, increments, slopes, errors);
    return true;
}
