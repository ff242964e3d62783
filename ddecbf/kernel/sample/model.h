/* The controller's model. compile/source.py generates one for each structure; this sample lets an editor or
 * an analyser read any file of the kernel alone. */
#pragma once

#include "numerics/functions.h"

#define NX 2 /* states */
#define NZ 2 /* delayed states */
#define NZ_READ 1 /* the first so many are read by the law or a barrier */
#define NW 1 /* those that are integrals over a window of the past */
#define DEEPEST_LAG 1 /* how deeply delayed states are nested in delays */
#define NV (NX + NZ) /* variables: the states, and then the delayed states */
#define NV_READ (NX + NZ_READ)
#define NU 2 /* inputs */
#define DIMENSION (NX + NU) /* a stepper integrates the states, and then each command */
#define NC 2 /* conditions of the law: those of the barriers, and then the constraints */
#define FIRST_CONSTRAINT 1
#define NH 1 /* the h_k below the conditions of the barriers */
#define NM 2 /* margins that a plan must keep; with any, the controller has a backup filter */
#define NO 1 /* outputs; with any, the controller has an estimator */
#define NE 3 /* estimated quantities: the states, and then parameters */
#define NL 1 /* states whose past is estimated */
#define NP 48 /* the highest rank of that past's covariance, given the present */
#define EVENTS 2
#define RESETS 2 /* the states that they set, each counted for each event */
#define GIVEN_NUMBERS 9 /* those of Structure.numbers */
#define NUMBERS 10 /* with the fixed terms */

#define METHOD 2 /* see numerics/methods.h */
#define ROBUST 1 /* whether the predictor is the robust one */
#define STEPPED 1 /* whether an input may have levels or a rate limit */
#define TRIGGERED 1 /* whether some event has an inequality */
#define UNEVEN 1 /* whether the input delays differ between the inputs, or vary */
#define VARYING_INPUT_DELAY 1
#define NEUTRAL 1 /* whether a delayed state is a past rate */
#define MODEL_READS_LAGS 1
#define AFFINE_MODEL 0 /* whether each rate is affine in the inputs */
#define NONAFFINE 1 /* whether the offset of some condition holds an input */
#define SEPARABLE 0 /* whether each condition holds one input at most */
#define RELAXED_OR_COUPLED 1
#define BIASED 1 /* whether a measurement may have a sign that its state cannot have */
#define WITH_DAQP 1

/* For each delayed state. */
static const int LAGGED_STATE[] = {0, 0};
static const int IS_PAST_RATE[] = {0, 1};
static const int WINDOW_OF_LAG[] = {0, -1};
static const int DEPTH_OF_LAG[] = {0, 1};
static const int READ_BY_MODEL[] = {1, 0};
static const int PLACE_IN_PAST[] = {0, 0};

static const int READ_BY_INTEGRAND[] = {1, 0}; /* by window and state */
static const int STATE_IN_PAST[] = {0}; /* for each of the NL */
static const int ESTIMATED_NUMBER[] = {8}; /* the place of each estimated parameter among the numbers */
static const int INPUT_OF_CONDITION[] = {0, 1}; /* if they are separable */
static const int HOLDS_INPUT[] = {1, 0, 0, 1}; /* by condition and input, if the delays are UNEVEN */
static const int IS_TRIGGERED[] = {0, 1}; /* for each event */
static const int EVENT_OF_RESET[] = {0, 1};
static const int STATE_OF_RESET[] = {0, 0};

/* Functions of the time, the variables v and the inputs u. Signals that the controller cannot foresee are
 * held beyond the time `known`. */
void model_rates(const double *numbers, double t, double known, const double *v, const double *u,
                 double *out);
void model_delays(const double *numbers, double t, double known, const double *v, const double *u,
                  double *out);
void integrands(const double *numbers, double t, double known, const double *v, const double *u, double *out);
void law_terms(const double *numbers, double t, double known, const double *v, const double *u, double *out);
void lower_orders(const double *numbers, double t, double known, const double *v, const double *u,
                  double *out);
void plan_margins(const double *numbers, double t, double known, const double *v, const double *u,
                  double *out);
void backup_inputs(const double *numbers, double t, double known, const double *v, const double *u,
                   double *out);
/* An inequality holds where its margin is at least zero. That of a timed event is -1. */
void event_margins(const double *numbers, double t, double known, const double *v, const double *u,
                   double *out);
void event_resets(const double *numbers, double t, double known, const double *v, const double *u,
                  double *out);
void output_values(const double *numbers, double t, const double *v, const double *u, double *out);
void input_delays(const double *numbers, double t, const double *v, const double *u, double *out);
void fixed_terms(const double *numbers, double t, const double *v, const double *u, double *out);
