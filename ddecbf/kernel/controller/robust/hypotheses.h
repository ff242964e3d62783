/* The hypotheses of the robust predictor, and the conditions at the prediction of each.
 *
 * A hypothesis is a point in the unit box of the axes: a measurement delay, an input delay, parameters, and
 * under a zero-order hold the time since the update. One is the truth, and predicts the true state. */
#pragma once

#include "controller/conditions.h"
#include "controller/robust/step_cache.h"

typedef struct {
    double at[MOST_AXES];
    double conditions[ROOM(NC)][CONDITION_WIDTH];
    double clock, predicted[NV_READ]; /* at which they are evaluated */
} Hypothesis;

typedef struct Verification Verification;

/* The hypotheses that one decision has looked at, for the input that arrives at time t. */
typedef struct {
    Controller *controller;
    const Settings *settings;
    double t;
    const Measurement *measurement;
    double u[ROOM(NU)]; /* the input so far; under a hold the conditions depend on it */
    SharedSteps *shared;
    Hypothesis *known;
    int count;
    Interval *slots; /* for the rough terms of roughness.h, or null if there are none */
    double gaps[ROOM(NC)]; /* by how much the input is to exceed each condition */
    Verification *verification; /* while it is not null, predictions are those of proof.h */
} Search;

/* What a point stands for. */
typedef struct {
    double measurement_delay, input_delay, held_for;
    double numbers[NUMBERS];
} Candidate;

/* A short push on one input at the start of a prediction, with this integral. */
typedef struct {
    int input;
    double integral, variation; /* the second is that of its recent commands */
} Impulse;

#define NO_IMPULSE ((Impulse){0, 0, 0})

INLINE bool is_delay(const Axis *axis)
{
    return axis->role == MEASUREMENT_DELAY || axis->role == INPUT_DELAY;
}

/* The time in the hold, if there is one, is the last axis. */
INLINE bool is_within_hold(const Settings *settings, const Hypothesis *hypothesis)
{
    return settings->period && hypothesis->at[settings->axis_count - 1] > 0;
}

INLINE double margin_under(const Search *search, const Hypothesis *hypothesis, int j)
{
    return value_of(hypothesis->conditions[j], search->u) - search->gaps[j];
}

INLINE double value_on(const Axis *axis, double place)
{
    return axis->low * (1 - place) + axis->high * place;
}

INTERNAL void candidate_at(const Settings *settings, const double *at, Candidate *candidate);

/* The place of an axis among the ranges of a claim, where the parameters keep their order. */
INTERNAL int range_of_axis(const Settings *settings, int axis);

/* The variables and the terms of the law under one hypothesis, with the input u during the hold. Returns
 * the time at which the law was read. */
INTERNAL double predict_under(Search *search, const double *at, const double *u, Impulse impulse,
                              double *predicted, double *terms);

/* Completes a hypothesis from its point, with the input u during the hold. Returns false if that fails. */
INTERNAL bool evaluate_hypothesis(Search *search, const double *u, Hypothesis *hypothesis);

/* The hypothesis at a point, which is predicted only once. It is null if there is no room for another. */
INTERNAL const Hypothesis *hypothesis_at(Search *search, const double *at);

/* Drops the hypotheses within the hold, to which a new input does not lead. */
INTERNAL void forget_the_hold(Search *search);

/* Makes the conditions of the known hypotheses, which are not affine, their tangents at a new input. */
INTERNAL void move_tangents(Search *search);

/* Within a hold the state itself depends on the input. This adds that effect to the gains of the
 * `conditions`, to first order around the input so far. */
INTERNAL void linearise_in_the_input(Search *search, const Hypothesis *hypothesis, double *conditions);
