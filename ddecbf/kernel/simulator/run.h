/* One solution of the closed loop: what Python gives, and the working state of a call. Its clock is the
 * plant's: the input that arrives at time t was commanded at t - onset, unless the delays are UNEVEN. */
#pragma once

#include "controller/estimator/chance_constraints.h"
#include "numerics/intervals/arithmetic.h"
#include "numerics/quadrature.h"
#include "steppers/stepper.h"
#include "plant.h"

/* The measurement delay of one state. */
typedef struct {
    const double *table; /* rows of time and delay */
    /* A quadrature of its distribution. Node k stands for the delays from cells[k] to cells[k + 1]. */
    const double *delays, *weights, *cells;
    int rows, nodes;
    double mean_of_distribution;
} Latency;

/* What the sensors give at one time. */
typedef struct {
    double age[NX];
    double unbiased[NX], measured[NX];
} Reading;

/* What went into the controller and what came out, for the input that arrives at one time. */
typedef struct {
    double time; /* NaN in the store, at an anchor that has none */
    Reading reading;
    Decision decision;
} Exchange;

/* The variables at which a watched term is evaluated. */
enum View { PLANT_VIEW, SENSOR_VIEW, LAW_VIEW };

/* Terms that could hide a narrow feature within a step. The program gives the value and the slope of
 * each, from the range and the slope of each source. */
typedef struct {
    const Program *program;
    const int *sources; /* -1 is the time; then come the variables, and then the inputs */
    const int *owners; /* the state in whose rate each term stands, or -1 */
    int source_count, view;
} Watch;

/* An event that has happened. */
typedef struct {
    double time, event;
} Occurrence;

typedef struct Reporting Reporting;

typedef struct {
    Settings controller;
    const double *numbers; /* of the plant: those of Structure.numbers, and then the fixed terms */
    const Latency *latencies; /* of each state */
    const Command *history; /* the inputs that arrive before the controller's first */
    Breakpoint *breakpoints; /* from the start to the horizon; each event adds to them */
    const Breakpoint *propagated; /* those that follow an event at time zero */
    Occurrence *occurrences;
    const Watch *watches;
    Enclose *enclose;
    Scales scales; /* for each state, and then for the integral of each input */
    Anchor *anchors; /* the solution: the states, and then the integral of each command */
    Exchange *exchanges; /* at each anchor, or null */
    Update *updates; /* of a controller with an estimator */
    Plan *plan; /* the backup filter's stored one, while a loop without outputs is being solved */
    Reporting *reporting; /* while such a loop is being solved */
    double start, horizon, onset, period;
    double clearance; /* how far from a jump the clock is read; zero if nothing jumps */
    double earliest; /* no time before this may be read */
    double rtol, max_step;
    double pieces; /* the least number of steps from one breakpoint to the next */
    double budget; /* the most steps to try */
    int history_count, breakpoint_count, watch_count, anchor_count, anchor_room, update_count;
    int breakpoint_room, propagated_count, occurrence_count, occurrence_room;
    int all_relaxed; /* whether one penalty relaxes all conditions */
    double work_at_review; /* or zero for none */
    double tries, predictor_steps; /* so far */
    double recent_pace; /* the time that it gained for each step of the budget, at the last review */
} Setup;

/* Each reader of the past remembers the step that it read last, so that its next search is short. */
typedef struct {
    int lags[ROOM(NZ)], states[NX], for_delays;
} Cursors;

/* Each call from Python works on its own run, so that threads may share a solution. */
typedef struct {
    Setup setup;
    Status status;
    Controller controller;
    Cursors cursors;
    SlidingWindow windows[ROOM(NW)];
    double side; /* a time between the present two breakpoints, which picks the side of each jump */
    double settled_until, read_beyond; /* the end of the last whole step, and how far beyond it was read */
    double held[ROOM(NU)];
    Decision latest; /* under uneven delays and a hold, as not all inputs are updated at once */
} Run;

INLINE void begin_run(Run *run, const Setup *setup)
{
    *run = (Run){.setup = *setup, .settled_until = INFINITY};
    begin_controller(&run->controller, &setup->controller, &run->status);
    run->controller.plan = setup->plan;
}

INLINE bool is_running(const Run *run)
{
    return run->status.outcome == FINE;
}

INLINE double length_of_run(const Run *run)
{
    return run->setup.horizon - run->setup.start;
}

/* The time at which the expressions are read, for an evaluation at t. */
INLINE double clock_at(const Run *run, double t)
{
    return towards(t, run->side, run->setup.clearance);
}

/* The inputs of the history at time t. */
INLINE const double *history_input(const Run *run, double t)
{
    return command_at(run->setup.history, run->setup.history_count, t)->u;
}

/* The values of some anchors from the `first` on. */
INLINE Spline spline_of(const Anchor *anchors, int count, int first)
{
    return (Spline){&anchors->time, anchors->state + first, anchors->diff + first, DOUBLES_IN(Anchor), count};
}

INLINE Spline states_of(const Run *run)
{
    return spline_of(run->setup.anchors, run->setup.anchor_count, 0);
}

INLINE Spline integrals_of(const Run *run)
{
    return spline_of(run->setup.anchors, run->setup.anchor_count, NX);
}
