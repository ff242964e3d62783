/* Input delays that differ between the inputs, or vary in time: the sequential predictor of Bekiaris-Liberis
 * and Krstic (2017).
 *
 * Inputs with the same delay are decided together, for the time at which they arrive. The slower inputs for
 * that time have been commanded already, and are fixed. The faster ones are yet to be commanded: the law
 * chooses them too, there and within the prediction, and they are decided again when their own time comes. */
#pragma once

#include "controller/prediction.h"

/* The delay of each input that arrives at time t. */
INTERNAL void delays_of_inputs(const Settings *settings, double t, double *delays);

/* When input l arrives, if it is commanded at this time. */
INTERNAL double arrival_of(const Settings *settings, int l, double commanded_at);

/* Two times on the clock of the commands are the same within this, near time t. */
INTERNAL double nearness_of_commands(const Settings *settings, double t);

/* Whether a hold that is updated at the multiples of its period from `origin` is so at this time. */
INTERNAL bool is_update(const Settings *settings, double origin, double commanded_at);

/* The decisions for all inputs, as one. Each condition has the least value that a decision on one of its
 * inputs left it, and the prediction is the longest. */
typedef struct {
    Decision *decision;
    bool has_condition[ROOM(NC)], has_prediction;
} Merger;

/* Decides on the inputs that arrive at time t and have the controller's `input_delay`. `arriving` holds the
 * slower inputs at that time, and `is_decided` gets those of this decision. */
INTERNAL void decide_on_group(Controller *controller, double t, const Measurement *measurement,
                              const double *arriving, Merger *merger, bool *is_decided);

/* Within a prediction that has reached time t: finds the inputs that are known from then on, and under a hold
 * samples the law for the others. Returns until when that stays so. */
INTERNAL double find_known_inputs(Prediction *prediction, double t, double *v);

/* Completes the known inputs in u by the others, at the variables v. */
INTERNAL void add_unknown_inputs(Prediction *prediction, double t, const double *v, double *u,
                                 double *margins);
