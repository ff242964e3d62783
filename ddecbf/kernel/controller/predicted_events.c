#include "controller/predicted_events.h"

#include "controller/dense_output.h"

typedef struct {
    Prediction *prediction;
    double begin, end, last[NX], terms[NX][DENSE_TERMS];
} PredictedStep;

static void states_on_predicted_step(void *context, double t, double *v)
{
    const PredictedStep *step = context;
    for (int i = 0; i < NX; i++) {
        double slope, share = (t - step->begin) / (step->end - step->begin);
        double value = t == step->end ? step->last[i] : dense_value(step->terms[i], 1, share, &slope);
        v[i] = with_its_sign(&step->prediction->controller->settings.scales, i, value);
    }
}

static double add_lags_of_prediction(void *context, double t, double *v)
{
    Prediction *prediction = ((PredictedStep *)context)->prediction;
    add_predicted_lags(prediction, t, NZ, v);
    return clock_of_events(prediction, t);
}

static Path path_of_prediction(PredictedStep *step)
{
    const Controller *controller = step->prediction->controller;
    return (Path){&controller->settings,    step->prediction->numbers, controller->known_until,
                  states_on_predicted_step, add_lags_of_prediction,    step};
}

NOINLINE double stop_at_event(Prediction *prediction, double t, double end, const double *before,
                              const Stages *stages, Recurrence *recurrences, double *v, bool *happened)
{
    PredictedStep step = {.prediction = prediction, .begin = t, .end = end};
    Path path = path_of_prediction(&step);
    copy(step.last, v, NX);
    for (int i = 0; i < NX; i++)
        terms_of_step(end - t, before[i], v[i], stages, i, step.terms[i]);
    Bracket found;
    *happened = locate_event(&path, t, end, &found);
    if (!*happened)
        return end;

    bool holds[ROOM(EVENTS)];
    int fired[MOST_EVENTS_AT_ONCE];
    states_on_predicted_step(&step, found.outside, v);
    test_inequalities(&path, found.outside, v, holds);
    states_on_predicted_step(&step, found.inside, v);
    int count = apply_events(&path, found.inside, (Interval){0, 0}, holds, v, fired);
    cut_dense_step(prediction, t, found.inside);
    prediction->piled_up = count < 0;
    for (int k = 0; k < count; k++)
        prediction->piled_up |= piles_up(path.settings, recurrences + fired[k], found.inside);
    return prediction->piled_up ? NAN : found.inside;
}

NOINLINE bool keep_appointments(Prediction *prediction, double t, Interval due, double *v)
{
    PredictedStep step = {.prediction = prediction};
    Path path = path_of_prediction(&step);
    bool holds[ROOM(EVENTS)];
    int fired[MOST_EVENTS_AT_ONCE];
    test_inequalities(&path, t, v, holds);
    prediction->piled_up = apply_events(&path, t, due, holds, v, fired) < 0;
    return !prediction->piled_up;
}
