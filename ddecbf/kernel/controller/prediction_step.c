#include "controller/prediction_step.h"

#include "controller/dense_output.h"
#include "controller/law.h"
#include "controller/uneven_delays.h"

/* As a share of the prediction's length: a step that counts as tiny for the tolerance. */
#define TINY_PREDICTION_STEP 1e-6
#define INNER_STAGE 2
#define ERROR_THAT_HALVES 20
/* At a kink, the error estimate is at least this share of the bend, which is about its usual size there. */
#define SHARE_OF_BEND 3e-3
#define MOST_REPEATS_OF_PREDICTION 6
/* A delay that is as long as the step, but for rounding, does not reach into it. */
#define OWN_SHARE_OF_STEP 0.999

INLINED int recorded_step(Prediction *prediction, double t)
{
    CommandRecord *record = &prediction->controller->commands;
    if (t >= knot_time(record->integrals, prediction->last_recorded))
        return prediction->last_recorded;
    return step_near(record->integrals, &record->cursor, t);
}

/* A biased measurement may have a sign that the state cannot have. */
INLINE void keep_signs(const Scales *scales, double *v)
{
    for (int i = 0; !BIASED && scales->any_sign && i < NX; i++)
        v[i] = with_its_sign(scales, i, v[i]);
}

INLINE bool has_unknown_inputs(const Prediction *prediction)
{
    return UNEVEN && prediction->known_count < NU;
}

/* Whether some input follows the law in continuous time. */
INLINE bool follows_the_law(const Prediction *prediction)
{
    return prediction->source == LAW_INPUT ||
           (has_unknown_inputs(prediction) && !prediction->controller->settings.period);
}

INLINE void evaluate_stage(Prediction *prediction, double t, double *v, Stages *stages, int stage)
{
    Controller *controller = prediction->controller;
    const Settings *settings = &controller->settings;
    double *u = stages->inputs[stage], terms[ROOM(TERMS)];
    keep_signs(&settings->scales, v);
    if (MODEL_READS_LAGS || follows_the_law(prediction))
        add_predicted_lags(prediction, t, NZ, v);
    if (NU && prediction->source == LAW_INPUT) {
        continuous_law_at(controller, prediction->numbers, model_clock(prediction, t), v, terms, u);
        free_margins(settings, prediction->numbers, terms, stages->margins[stage]);
    } else if (NU && prediction->source == RECORDED_INPUT)
        commands_on(controller->commands.integrals, recorded_step(prediction, t), t, settings->period, u);
    else
        copy(u, prediction->u, NU);
    if (has_unknown_inputs(prediction))
        add_unknown_inputs(prediction, t, v, u, stages->margins[stage]);
    predicted_rates(prediction, t, v, u, stages->rates[stage]);
}

/* The states at which a stage is evaluated, in a step from v. */
INLINE void states_of_stage(double step, const double *v, const Stages *stages, int stage, double *trial)
{
    double sums[NX];
    copy(sums, v, NX);
    for (int earlier = 0; earlier < stage; earlier++) {
        double weight = step * WEIGHTS[stage][earlier];
        UNROLLED
        for (int i = 0; i < NX; i++)
            sums[i] += weight * stages->rates[earlier][i];
    }
    copy(trial, sums, NX);
}

INLINED double longest_explicit_step(Prediction *prediction, double t, const double *v, double step)
{
    double delays[ROOM(NZ)], shortest = SHORTEST_EXPLICIT_STEP * (prediction->end - prediction->begin);
    double with_lags[NV];
    if (DEEPEST_LAG) {
        copy(with_lags, v, NX);
        add_predicted_lags(prediction, t, NZ, with_lags);
    }
    predicted_delays(prediction, t, DEEPEST_LAG ? with_lags : v, delays);
    for (int k = 0; k < NZ; k++)
        if (delays[k] > 0 && !is_window(k))
            step = least(step, greatest(delays[k], shortest));
    return step;
}

/* The stages of a step over several knots only sample the input, so a pulse could slip between them.
 * Its integral is known, though. This gives what the samples missed of its mean. */
static void find_missed_inputs(Prediction *prediction, double t, double step, Stages *stages)
{
    Spline integrals = prediction->controller->commands.integrals;
    int from = recorded_step(prediction, t), to = recorded_step(prediction, t + step);
    const double *weights = STIFF ? ESDIRK_WEIGHTS[ESDIRK_STAGES - 1] : WEIGHTS[LAST_STAGE];
    for (int l = 0; l < NU; l++) {
        double integral = cubic_value(integrals, to, l, t + step) - cubic_value(integrals, from, l, t);
        stages->missed[l] = integral / step;
        for (int stage = 0; stage < LAST_STAGE; stage++)
            stages->missed[l] -= weights[stage] * stages->inputs[stage][l];
        if (has_unknown_inputs(prediction) && !prediction->is_known[l])
            stages->missed[l] = 0;
    }
}

/* The effect of that on the rates, at the end of the step. */
static void find_missed_rates(Prediction *prediction, double end, const Stages *stages, const double *v,
                              double *missed)
{
    double u[ROOM(NU)], sampled[NX];
    for (int l = 0; l < NU; l++)
        u[l] = stages->inputs[LAST_STAGE][l] + stages->missed[l];
    predicted_rates(prediction, end, v, u, missed);
    copy(sampled, stages->rates[LAST_STAGE], NX);
    if (STIFF) /* whose last rates are not the model's own */
        predicted_rates(prediction, end, v, stages->inputs[LAST_STAGE], sampled);
    for (int i = 0; i < NX; i++)
        missed[i] -= sampled[i];
    if (STIFF) /* a fast state forgets what was missed */
        solve_newton_system(prediction->newton, missed);
    for (int i = 0; i < NX; i++)
        missed[i] = fabs(missed[i]);
}

/* Whether the filter may have acted between two stages. */
INLINE bool skips_the_filter(const Stages *stages)
{
    double node = STIFF ? ESDIRK_NODES[INNER_STAGE] : NODES[INNER_STAGE];
    for (int j = 0; j < NC; j++)
        if (dips_below_zero(stages->margins[0][j], node, stages->margins[INNER_STAGE][j],
                            stages->margins[LAST_STAGE][j]))
            return true;
    return false;
}

/* Whether the filter begins or ceases to act within the step, so that the rates have a kink. */
INLINE bool switches_the_filter(const Stages *stages)
{
    for (int j = 0; j < NC; j++)
        if ((stages->margins[0][j] < 0) != (stages->margins[LAST_STAGE][j] < 0))
            return true;
    return false;
}

/* How far the rate of state i bends away from its chord. Unlike the error estimate, that cannot vanish for a
 * kink in an unlucky place. */
INLINE double bend_of_rate(const Stages *stages, int i)
{
    double node = STIFF ? ESDIRK_NODES[INNER_STAGE] : NODES[INNER_STAGE];
    double chord = (1 - node) * stages->rates[0][i] + node * stages->rates[LAST_STAGE][i];
    return fabs(stages->rates[INNER_STAGE][i] - chord);
}

INLINE bool is_tiny(const Prediction *prediction, double step)
{
    return step < TINY_PREDICTION_STEP * (prediction->end - prediction->begin);
}

/* The error of a step from v to `trial`, in units of the tolerance. */
INLINE double error_of_step(Prediction *prediction, double t, double step, bool spanning, bool has_kink,
                            const Stages *stages, const double *v, const double *trial)
{
    const Settings *settings = &prediction->controller->settings;
    bool tiny = is_tiny(prediction, step);
    double missed[NX], error = 0;
    if (spanning)
        find_missed_rates(prediction, t + step, stages, trial, missed);
    for (int i = 0; i < NX; i++) {
        double sum = 0;
        UNROLLED
        for (int stage = 0; stage < STAGES; stage++)
            sum += ERROR_WEIGHTS[stage] * stages->rates[stage][i];
        if (STIFF)
            sum = stages->errors[i] / step;
        if (has_kink)
            sum = greatest(fabs(sum), SHARE_OF_BEND * bend_of_rate(stages, i));
        double allowed = tolerance_of(settings->scales.of + i, settings->rtol, v[i], trial[i], tiny);
        error = greatest(error, step * (fabs(sum) + (spanning ? missed[i] : 0)) / allowed);
    }
    return error;
}

typedef struct {
    Prediction *prediction;
    Stages *stages;
    const double *v;
    bool tiny;
} ImplicitPrediction;

static void rates_of_implicit_stage(void *context, int stage, double t, const double *y, double *rates)
{
    const ImplicitPrediction *own = context;
    Status status = *own->prediction->controller->status;
    double v[NV];
    int place = stage < 0 ? LAST_STAGE : stage;
    copy(v, y, NX);
    evaluate_stage(own->prediction, t, v, own->stages, place);
    copy(rates, own->stages->rates[place], NX);
    if (stage == FOR_JACOBIAN)
        *own->prediction->controller->status = status;
}

static double tolerance_of_implicit_prediction(void *context, int i, double after)
{
    const ImplicitPrediction *own = context;
    const Settings *settings = &own->prediction->controller->settings;
    return tolerance_of(settings->scales.of + i, settings->rtol, own->v[i], after, own->tiny);
}

static NOINLINE bool evaluate_implicit_stages(Prediction *prediction, double t, double length,
                                              const double *v, int first, Stages *stages, double *trial)
{
    ImplicitPrediction own = {prediction, stages, v, is_tiny(prediction, length)};
    double increments[NX], slopes[NX];
    if (!first)
        rates_of_implicit_stage(&own, 0, t, v, slopes);
    ImplicitStep step = {
        t, length, v, stages->rates[0], NX, rates_of_implicit_stage, tolerance_of_implicit_prediction, &own};
    if (!take_implicit_step(&step, prediction->newton, increments, slopes, stages->errors))
        return false;
    for (int i = 0; i < NX; i++)
        trial[i] = v[i] + increments[i];
    evaluate_stage(prediction, t + length, trial, stages, LAST_STAGE);
    copy(stages->rates[LAST_STAGE], slopes, NX);
    return true;
}

/* Of a step from v, which ends in `trial`. Returns whether it has a result. */
INLINE bool evaluate_stages(Prediction *prediction, double t, double step, const double *v, int first,
                            Stages *stages, double *trial)
{
    if (STIFF)
        return evaluate_implicit_stages(prediction, t, step, v, first, stages, trial);
    for (int stage = first; stage < STAGES; stage++) {
        states_of_stage(step, v, stages, stage, trial);
        evaluate_stage(prediction, t + NODES[stage] * step, trial, stages, stage);
    }
    return true;
}

/* An integral over the past does, and so does a delay that vanishes within the step. `trial` is its end. */
INLINE bool reads_its_own_result(const Prediction *prediction, double t, double step, const double *trial)
{
    if (!NZ || !(MODEL_READS_LAGS || follows_the_law(prediction)))
        return false;
    double delays[ROOM(NZ)];
    predicted_delays(prediction, t + step, trial, delays);
    for (int k = 0; k < NZ; k++)
        if (is_window(k) || (delays[k] > 0 && delays[k] < OWN_SHARE_OF_STEP * step))
            return true;
    return false;
}

/* Repeats such a step until it has settled, as this returns. */
static NOINLINE bool settle_prediction(Prediction *prediction, double t, double step, const double *v,
                                       Stages *stages, double *trial)
{
    const Settings *settings = &prediction->controller->settings;
    bool has_settled = false;
    for (int round = 0; round < MOST_REPEATS_OF_PREDICTION && !has_settled; round++) {
        double before[NX];
        copy(before, trial, NX);
        if (!keep_dense_step(prediction, t, step, v, trial, stages))
            return false;
        bool has_result = evaluate_stages(prediction, t, step, v, 1, stages, trial);
        forget_dense_steps(prediction, prediction->dense_count - 1);
        if (!has_result)
            return false;
        has_settled = true;
        for (int i = 0; i < NX; i++)
            has_settled &=
                fabs(trial[i] - before[i]) <= tolerance_of(settings->scales.of + i, settings->rtol, v[i],
                                                           trial[i], is_tiny(prediction, step));
    }
    return has_settled;
}

INLINED double try_prediction_step(Prediction *prediction, double t, double step, bool spanning,
                                   const double *v, bool has_first_stage, Stages *stages, double *trial)
{
    if (!evaluate_stages(prediction, t, step, v, has_first_stage, stages, trial) ||
        (reads_its_own_result(prediction, t, step, trial) &&
         !settle_prediction(prediction, t, step, v, stages, trial)))
        return ERROR_THAT_HALVES;
    if (spanning)
        find_missed_inputs(prediction, t, step, stages);
    bool watches_the_filter = follows_the_law(prediction) && !is_tiny(prediction, step);
    bool has_kink = watches_the_filter && switches_the_filter(stages);
    double error = error_of_step(prediction, t, step, spanning, has_kink, stages, v, trial);
    if (watches_the_filter && skips_the_filter(stages))
        return greatest(error, ERROR_THAT_HALVES);
    return error;
}

INLINED bool repeat_step(Prediction *prediction, const LoggedStep *logged, bool continues, Stages *stages,
                         double *v)
{
    double t = logged->begin, step = logged->end - t, trial[NV];
    prediction->side = t + step / 2;
    if (NW || STIFF || longest_explicit_step(prediction, t, v, step) < step)
        return false;
    if (continues)
        copy(stages->rates[0], stages->rates[LAST_STAGE], NX);
    UNROLLED
    for (int stage = 0; stage < STAGES; stage++) {
        if (continues && !stage)
            continue;
        double time = t + NODES[stage] * step;
        states_of_stage(step, v, stages, stage, trial);
        keep_signs(&prediction->controller->settings.scales, trial);
        if (MODEL_READS_LAGS)
            add_predicted_lags(prediction, time, NZ, trial);
        predicted_rates(prediction, time, trial, logged->inputs[stage], stages->rates[stage]);
    }
    copy(stages->inputs[LAST_STAGE], logged->inputs[LAST_STAGE], NU);
    copy(stages->missed, logged->missed, NU);
    prediction->controller->predictor_steps++;
    if (!(error_of_step(prediction, t, step, logged->spanning, false, stages, v, trial) <= 1))
        return false;
    if (NZ && !keep_dense_step(prediction, t, step, v, trial, stages))
        return false;
    copy(v, trial, NX);
    return true;
}
