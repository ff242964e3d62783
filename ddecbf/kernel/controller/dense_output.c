#include "controller/dense_output.h"

#include "controller/predicted_windows.h"

#define STEPS_PER_ALLOCATION 64

struct DenseStep {
    double time, length, end; /* an event may end it before its length is up */
    double terms[NX][DENSE_TERMS];
};

bool keep_dense_step(Prediction *prediction, double t, double step, const double *from, const double *to,
                     const Stages *stages)
{
    if (prediction->dense_count % STEPS_PER_ALLOCATION == 0) {
        size_t room = prediction->dense_count + STEPS_PER_ALLOCATION;
        DenseStep *more =
            reallocate(prediction->controller->pool, prediction->dense, room * sizeof(DenseStep));
        if (!more) {
            fail(prediction->controller->status, NO_MEMORY, t);
            return false;
        }
        prediction->dense = more;
    }
    DenseStep *kept = prediction->dense + prediction->dense_count++;
    kept->time = t;
    kept->length = step;
    kept->end = t + step;
    for (int i = 0; i < NX; i++)
        terms_of_step(step, from[i], to[i], stages, i, kept->terms[i]);
    return true;
}

void forget_dense_steps(Prediction *prediction, int kept)
{
    prediction->dense_count = kept;
    for (int w = 0; w < NW; w++)
        if (prediction->windows[w].to > (kept ? prediction->dense[kept - 1].end : prediction->begin))
            prediction->windows[w] = (SlidingWindow){0};
}

void cut_dense_step(Prediction *prediction, double t, double end)
{
    if (prediction->dense_count && prediction->dense[prediction->dense_count - 1].time == t)
        prediction->dense[prediction->dense_count - 1].end = end;
}

/* The predicted step that holds a time, or null if the measurements must serve. */
INLINE const DenseStep *dense_step_at(const Prediction *prediction, double time)
{
    if (time <= prediction->begin || !prediction->dense_count)
        return NULL;
    const DenseStep *steps = prediction->dense;
    return steps + last_until(&steps->time, prediction->dense_count, DOUBLES_IN(DenseStep), time);
}

void dense_states(const Prediction *prediction, double t, double side, double *v)
{
    const DenseStep *step = dense_step_at(prediction, t);
    if (EVENTS && side < t && step > prediction->dense &&
        t - step->time <= prediction->controller->settings.clearance)
        step--;
    for (int i = 0; i < NX; i++) {
        double slope, value = dense_value(step->terms[i], 1, (t - step->time) / step->length, &slope);
        v[i] = with_its_sign(&prediction->controller->settings.scales, i, value);
    }
}

Interval times_of_dense_step(const Prediction *prediction, int step)
{
    const DenseStep *kept = prediction->dense + step;
    return (Interval){kept->time, kept->end};
}

/* At a jump, the past is read on the side that the decision and its measurement are on. */
INLINE const DenseStep *dense_step_to_read(const Prediction *prediction, double time)
{
    double nudge = clock_of_decision(prediction->controller, prediction->end) - prediction->end;
    return dense_step_at(prediction, time + nudge);
}

NOINLINE double earlier_state(const Prediction *prediction, int i, double time)
{
    const Measurement *measurement = prediction->measurement;
    const DenseStep *step = dense_step_to_read(prediction, time);
    if (!step)
        return measurement->earlier_state(measurement->source, i, greatest(prediction->begin - time, 0));
    double slope, value = dense_value(step->terms[i], 1, (time - step->time) / step->length, &slope);
    return with_its_sign(&prediction->controller->settings.scales, i, value);
}

static double earlier_rate(const Prediction *prediction, int i, double time)
{
    const Measurement *measurement = prediction->measurement;
    const DenseStep *step = dense_step_to_read(prediction, time);
    if (!step)
        return measurement->earlier_rate(measurement->source, i, greatest(prediction->begin - time, 0));
    double slope;
    dense_value(step->terms[i], 1, (time - step->time) / step->length, &slope);
    return slope / step->length;
}

INLINED void add_predicted_lags(Prediction *prediction, double t, int count, double *v)
{
    double delays[ROOM(NZ)];
    fill(v + NX, DEEPEST_LAG ? NZ : 0, 0);
    for (int depth = 0; count && depth <= DEEPEST_LAG; depth++) {
        predicted_delays(prediction, t, v, delays);
        for (int k = 0; k < count; k++) {
            int i = LAGGED_STATE[k];
            if (DEEPEST_LAG && DEPTH_OF_LAG[k] != depth)
                continue;
            if (is_window(k))
                v[NX + k] = predicted_window(prediction, WINDOW_OF_LAG[k], t, delays[k]);
            else if (NEUTRAL && IS_PAST_RATE[k])
                v[NX + k] = earlier_rate(prediction, i, t - delays[k]);
            else
                v[NX + k] = delays[k] > 0 ? earlier_state(prediction, i, t - delays[k]) : v[i];
        }
    }
}
