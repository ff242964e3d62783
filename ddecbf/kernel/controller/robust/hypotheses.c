#include "controller/robust/hypotheses.h"

#include <string.h>

#include "controller/controller.h"
#include "controller/dense_output.h"
#include "controller/nonaffine/problem.h"
#include "controller/predictor.h"
#include "controller/robust/proof.h"

/* Finite differences in the input use this share of its size. */
#define INPUT_NUDGE 1e-4

void candidate_at(const Settings *settings, const double *at, Candidate *candidate)
{
    candidate->measurement_delay = settings->prediction_length - settings->assumed_input_delay;
    candidate->input_delay = settings->assumed_input_delay;
    candidate->held_for = 0;
    copy(candidate->numbers, settings->numbers, NUMBERS);
    bool changed = false;
    for (int k = 0; k < settings->axis_count; k++) {
        const Axis *axis = settings->axes + k;
        double value = value_on(axis, at[k]);
        if (axis->role == MEASUREMENT_DELAY)
            candidate->measurement_delay = value;
        else if (axis->role == INPUT_DELAY)
            candidate->input_delay = value;
        else if (axis->role == TIME_IN_HOLD)
            candidate->held_for = value;
        else {
            candidate->numbers[axis->number] = value;
            changed = true;
        }
    }
    if (changed)
        complete_numbers(candidate->numbers);
}

int range_of_axis(const Settings *settings, int axis)
{
    int parameters = 0;
    for (int k = 0; k < axis; k++)
        parameters += settings->axes[k].role == PARAMETER;
    int role = settings->axes[axis].role;
    return role == MEASUREMENT_DELAY ? DELAY_T : role == INPUT_DELAY ? DELAY_S : FIRST_PARAMETER + parameters;
}

static void apply_impulse(Prediction *prediction, Impulse impulse, double *v)
{
    double u[ROOM(NU)] = {0}, idle[NX], driven[NX], change = 1;
    if (!AFFINE_MODEL) { /* the secant over the commands that the delays leave in doubt */
        recall_command(prediction->controller, prediction->begin, u);
        const Input *bounds = inputs_in(prediction->controller->settings.numbers) + impulse.input;
        double room_above = bounds->high - u[impulse.input], room_below = u[impulse.input] - bounds->low;
        change = room_above > room_below ? least(impulse.variation, room_above)
                                         : -least(impulse.variation, room_below);
    }
    add_predicted_lags(prediction, prediction->begin, NZ, v);
    predicted_rates(prediction, prediction->begin, v, u, idle);
    u[impulse.input] += change;
    predicted_rates(prediction, prediction->begin, v, u, driven);
    for (int i = 0; change && i < NX; i++)
        v[i] += impulse.integral * (driven[i] - idle[i]) / change;
}

/* The controller knows its commands by its own clock. It goes through those of the two delays that it
 * assumes, which end with the present one. The true input delay only says where they are stored. */
NOINLINE double predict_under(Search *search, const double *at, const double *u, Impulse impulse,
                              double *predicted, double *terms)
{
    Controller *controller = search->controller;
    const Settings *settings = search->settings;
    Candidate candidate;
    candidate_at(settings, at, &candidate);
    double t = search->t, until = t + candidate.held_for, v[NV];
    double length = candidate.measurement_delay + candidate.input_delay;
    Prediction prediction = begin_prediction(controller, t, length, search->measurement);
    prediction.numbers = candidate.numbers;
    prediction.shift = candidate.input_delay - settings->onset;

    copy(v, search->measurement->states, NX);
    double reached = prediction.begin;
    if (impulse.integral)
        apply_impulse(&prediction, impulse, v);
    else if (search->shared && search->shared->until > reached) {
        int axes_before_hold = settings->axis_count - (settings->period > 0);
        predict_settled(&prediction, search->shared, at, axes_before_hold, v);
        reached = search->shared->until;
    }
    predict_between(&prediction, reached, t, v);

    prediction.source = FIXED_INPUT;
    prediction.step = until - t;
    prediction.tries = 0;
    copy(prediction.u, u, NU);
    if (!advance_over_breakpoints(&prediction, t, until, v))
        fail(controller->status, BAD_PREDICTION, t);

    prediction.side = candidate.held_for ? t : controller->side;
    add_predicted_lags(&prediction, until, NZ_READ, v);
    copy(predicted, v, NV_READ);
    double clock = model_clock(&prediction, until);
    terms_at(controller, candidate.numbers, clock, v, u, terms);
    end_prediction(&prediction);
    return clock;
}

bool evaluate_hypothesis(Search *search, const double *u, Hypothesis *hypothesis)
{
    double terms[ROOM(TERMS)];
    if (!search->verification)
        hypothesis->clock =
            predict_under(search, hypothesis->at, u, NO_IMPULSE, hypothesis->predicted, terms);
    else if (!enclosed_terms(search->verification, search, u, hypothesis, terms))
        return false;
    memcpy(hypothesis->conditions, CONDITION(terms, 0), NC * sizeof *hypothesis->conditions);
    if (!all_finite(CONDITION(terms, 0), NC * CONDITION_WIDTH))
        fail(search->controller->status, BAD_INPUT, search->t);
    return true;
}

const Hypothesis *hypothesis_at(Search *search, const double *at)
{
    int axes = search->settings->axis_count;
    for (int k = 0; k < search->count; k++)
        if (same_point(search->known[k].at, at, axes))
            return search->known + k;
    if (search->count == MOST_HYPOTHESES || has_failed(search->controller))
        return NULL;
    Hypothesis *added = search->known + search->count++;
    copy(added->at, at, axes);
    evaluate_hypothesis(search, search->u, added);
    return added;
}

void forget_the_hold(Search *search)
{
    int kept = 0;
    for (int k = 0; k < search->count; k++)
        if (!is_within_hold(search->settings, search->known + k))
            search->known[kept++] = search->known[k];
    search->count = kept;
}

void move_tangents(Search *search)
{
    for (Hypothesis *known = search->known; known < search->known + search->count; known++) {
        Candidate candidate;
        double terms[ROOM(TERMS)];
        candidate_at(search->settings, known->at, &candidate);
        terms_at(search->controller, candidate.numbers, known->clock, known->predicted, search->u, terms);
        memcpy(known->conditions, CONDITION(terms, 0), NC * sizeof *known->conditions);
    }
}

void linearise_in_the_input(Search *search, const Hypothesis *hypothesis, double *conditions)
{
    const Input *inputs = inputs_in(search->settings->numbers);
    for (int l = 0; l < NU; l++) {
        double u[ROOM(NU)];
        double size = fabs(search->u[l]), range = inputs[l].high - inputs[l].low;
        for (int j = 0; j < NC; j++) {
            const double *condition = hypothesis->conditions[j];
            if (condition[1 + l])
                size = greatest(size, least(fabs(condition[0] / condition[1 + l]), range));
        }
        copy(u, search->u, NU);
        /* A model that is not affine may be undefined beyond a bound, and its gain may all but vanish. */
        size = NONAFFINE ? size_of_input(search->controller, l, u[l]) : size ? size : 1;
        u[l] += INPUT_NUDGE * (NONAFFINE && u[l] + INPUT_NUDGE * size > inputs[l].high ? -size : size);
        Hypothesis moved = *hypothesis;
        if (!evaluate_hypothesis(search, u, &moved))
            continue;
        for (int j = 0; j < NC; j++) {
            double *condition = conditions + j * CONDITION_WIDTH;
            double change = value_of(moved.conditions[j], u) - value_of(hypothesis->conditions[j], search->u);
            double gain = change / (u[l] - search->u[l]);
            condition[0] += (condition[1 + l] - gain) * search->u[l];
            condition[1 + l] = gain;
        }
    }
}
