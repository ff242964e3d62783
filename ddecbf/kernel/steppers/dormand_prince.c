#include "steppers/dormand_prince.h"

#include "numerics/dormand_prince.h"

/* The share of the tolerance by which the cubics may stray from the dense output. */
#define STRAY_OF_CUBICS 0.5
/* The cubics cost more than the steps, which may as well be this many times more exact. */
#define WEIGHT_OF_ESTIMATE 10

typedef double DenseTerms[DIMENSION][DENSE_TERMS];

static void take_stages(const Trial *trial, double rates[STAGES][DIMENSION], Anchor *end, StepResult *result)
{
    const Anchor *from = trial->from;
    copy(rates[0], from->diff, DIMENSION);
    UNROLLED
    for (int stage = 1; stage < STAGES; stage++) {
        for (int i = 0; i < DIMENSION; i++) {
            result->increments[i] = 0;
            for (int earlier = 0; earlier < stage; earlier++)
                result->increments[i] += trial->length * WEIGHTS[stage][earlier] * rates[earlier][i];
            end->state[i] = from->state[i] + result->increments[i];
        }
        end->time = from->time + NODES[stage] * trial->length;
        trial->function(trial->context, stage == LAST_STAGE ? AT_END : AT_OTHER_STAGE, end->time, end->state,
                        rates[stage]);
    }
    copy(end->diff, rates[LAST_STAGE], DIMENSION);
    for (int i = 0; i < DIMENSION; i++) {
        double sum = 0;
        for (int stage = 0; stage < STAGES; stage++)
            sum += ERROR_WEIGHTS[stage] * rates[stage][i];
        result->errors[i] = WEIGHT_OF_ESTIMATE * trial->length * fabs(sum);
    }
}

/* The dense output is one cubic plus its last term times s^2 (1 - s)^2. So k cubics stray from it by that
 * term over 16 k^4. */
static int cubics_needed(const Trial *trial, DenseTerms terms, const Anchor *end, double *errors)
{
    double stray = 0, error = 0;
    for (int i = 0; i < DIMENSION; i++) {
        double allowed = trial->tolerance(trial->context, i, end->state[i]);
        double of_one = fabs(terms[i][DENSE_TERMS - 1]) / 16 / STRAY_OF_CUBICS;
        errors[i] = greatest(errors[i], of_one / (MOST_CUBICS * MOST_CUBICS * MOST_CUBICS * MOST_CUBICS));
        stray = greatest(stray, of_one / allowed);
        error = greatest(error, errors[i] / allowed);
    }
    return error <= ERROR_TO_REJECT ? clamp(ceil(sqrt(sqrt(stray))), 1, MOST_CUBICS) : 1;
}

/* Evaluates the function on the dense output. What that misses of its slope counts as an error, so that no
 * kink lies unseen between two stages. */
static void sample_dense_output(const Trial *trial, DenseTerms terms, int halves, Anchor *point,
                                StepResult *result)
{
    double slopes[DIMENSION], half = trial->length / (2 * result->cubics);
    point->time = trial->from->time + halves * half;
    double share = (point->time - trial->from->time) / trial->length;
    for (int i = 0; i < DIMENSION; i++)
        point->state[i] = dense_value(terms[i], 1, share, slopes + i);
    trial->function(trial->context, AT_MIDDLE + halves - 1, point->time, point->state, point->diff);
    for (int i = 0; i < DIMENSION; i++)
        result->errors[i] =
            greatest(result->errors[i], half * fabs(point->diff[i] - slopes[i] / trial->length));
}

static void try_dormand_prince_step(const Trial *trial, UNUSED void *memory, StepResult *result)
{
    double rates[STAGES][DIMENSION];
    DenseTerms terms;
    Anchor end, knots[MOST_CUBICS], middle;
    take_stages(trial, rates, &end, result);
    for (int i = 0; i < DIMENSION; i++) {
        dense_terms(trial->length, 0, result->increments[i], *rates + i, DIMENSION, terms[i]);
        terms[i][0] = trial->from->state[i];
    }
    /* The clock must tell the knots apart. */
    bool is_divisible = trial->length > 1e3 * DBL_EPSILON * fabs(end.time);
    int cubics = result->cubics = is_divisible ? cubics_needed(trial, terms, &end, result->errors) : 1;
    for (int k = 0; k < cubics; k++) {
        if (trial->wants_middles || cubics == 1)
            sample_dense_output(trial, terms, 2 * k + 1, &middle, result);
        if (k + 1 < cubics)
            sample_dense_output(trial, terms, 2 * k + 2, knots + k, result);
    }
    /* Until now, a step that reads its own result has read that of the try before. */
    knots[cubics - 1] = end;
    for (int k = 0; k < cubics; k++)
        trial->from[1 + k] = knots[k];
}

INLINED Stepper dormand_prince(void)
{
    return (Stepper){try_dormand_prince_step, step_factor, step_factor, 0};
}
