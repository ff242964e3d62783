/* A prediction: the controller's model, integrated from a measurement on under error control. Its steps are
 * those of Dormand and Prince, or implicit ones if the method is STIFF. predictor.h says under which input.
 */
#pragma once

#include "controller/state.h"
#include "numerics/dormand_prince.h"
#include "numerics/esdirk.h"
#include "numerics/quadrature.h"

/* A longer log is cut short, and those who repeat it find their own way from there. */
#define MOST_LOGGED_STEPS 4096

enum InputSource { FIXED_INPUT, RECORDED_INPUT, LAW_INPUT };

/* The evaluations within one step. An implicit one has a stage less, and keeps its end as the last too. */
typedef struct {
    double rates[STAGES][NX], inputs[STAGES][ROOM(NU)], margins[STAGES][ROOM(NC)];
    double missed[ROOM(NU)]; /* the part of each input's mean that the stages did not sample */
    double errors[STIFF ? NX : 1]; /* of an implicit step */
} Stages;

/* The dense output of a step in state i. */
INLINE void terms_of_step(double step, double from, double to, const Stages *stages, int i, double *terms)
{
    dense_terms(step, from, to, (const double *)stages->rates + i, NX, terms);
    if (STIFF)
        terms[DENSE_TERMS - 1] = 0;
}

/* A step with its inputs, so that a prediction through the same commands can repeat it. */
typedef struct {
    double begin, end;
    double side; /* the same for steps between which nothing jumps */
    double inputs[STAGES][ROOM(NU)], missed[ROOM(NU)];
    bool spanning; /* whether it spans several steps of the recorded commands */
} LoggedStep;

typedef struct {
    int count;
    LoggedStep steps[MOST_LOGGED_STEPS];
} StepLog;

typedef struct DenseStep DenseStep;

typedef struct {
    Controller *controller;
    const double *numbers;
    const Measurement *measurement;
    double begin, end, step;
    double shift; /* the model's clock less that of the recorded commands */
    double side; /* a time between the present two breakpoints, which picks the side of each jump */
    double nudge; /* of the clock, which picks the side of an event at either end */
    enum InputSource source;
    double u[ROOM(NU)]; /* the input, while it is fixed */
    int last_recorded; /* while it is recorded: the record's last step before the next jump */
    /* Under uneven delays, only the known inputs come from that source. */
    bool is_known[ROOM(NU)];
    int known_count;
    Newton *newton; /* while it takes implicit steps */
    StepLog *log; /* if not null, it gets each step */
    DenseStep *dense; /* see dense_output.h */
    SlidingWindow windows[ROOM(NW)];
    int dense_count, tries;
    bool keeps_steps; /* as dense output, though no delayed state needs them */
    bool piled_up; /* whether that is why it has failed */
} Prediction;

/* The time at which the model is read, for an evaluation at t. */
INLINE double model_clock(const Prediction *prediction, double t)
{
    return towards(t, prediction->side, prediction->controller->settings.clearance) + prediction->shift;
}

INLINE double clock_of_events(const Prediction *prediction, double t)
{
    return t + prediction->shift + prediction->nudge;
}

INLINE void predicted_rates(const Prediction *prediction, double t, const double *v, const double *u,
                            double *rates)
{
    model_rates(prediction->numbers, model_clock(prediction, t), prediction->controller->known_until, v, u,
                rates);
}

INLINE void predicted_delays(const Prediction *prediction, double t, const double *v, double *delays)
{
    model_delays(prediction->numbers, model_clock(prediction, t), prediction->controller->known_until, v,
                 NULL, delays);
}

/* A prediction of this length that ends at time t. `end_prediction` frees what it has kept. */
INTERNAL Prediction begin_prediction(Controller *controller, double t, double length,
                                     const Measurement *measurement);
INTERNAL void end_prediction(Prediction *prediction);

/* The first breakpoint of the model after time t, on a clock that lies `shift` behind the model's. */
INTERNAL double next_breakpoint(const Settings *settings, double t, double shift);

/* Moves the states in v from t to `stop`, between which only events make a jump. Returns whether it got
 * there. */
INTERNAL bool advance(Prediction *prediction, double t, double stop, double *v);

/* The same, where only the input has no jump. */
INTERNAL bool advance_over_breakpoints(Prediction *prediction, double t, double stop, double *v);
