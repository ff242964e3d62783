/* What a controller is given once. Its clock is that of the plant's input: the input that arrives at time t
 * was commanded at t - onset. If the delays are UNEVEN, `onset` is only when the first command arrives. */
#pragma once

#include "controller/commands.h"
#include "numerics/daqp.h"
#include "numerics/tolerance.h"
#include "numerics/validated/claim.h"

/* The input inside a prediction, as in control/kinds.py. */
enum Assumed { COMMAND, LAW, HELD_COMMAND };

/* An axis is one range of the robust predictor's hypotheses. */
enum Role { MEASUREMENT_DELAY, INPUT_DELAY, PARAMETER, TIME_IN_HOLD };

#define MOST_AXES 7

typedef struct {
    double low, high;
    int role, number; /* a parameter's place among the numbers */
} Axis;

/* What the robust law needs to accept an input only by enclosure, or the backup filter a plan. */
typedef struct {
    const Equations *equations; /* whose functions are the conditions */
    DecideClaim *decide;
    SolveMember *solve;
    Interval measurement_delay, input_delay; /* where no axis takes their place */
    /* For each condition: the margin that the search leaves to the proof. It is negative for one that needs
     * no proof, as it is soft or the same under every hypothesis. */
    const double *gaps;
    double budget; /* the most steps of validated integration for one decision */
    /* An input that is proved to meet the conditions whenever the measurement lies in the box. Both are
     * null if there is none. */
    const double *backup_input;
    const Interval *box;
} Proof;

/* What places the samples of the robust search, where no proof follows it. See robust/roughness.h. */
typedef struct {
    /* For each condition, or null: the value and the slope of its rough terms, from those of each source. */
    const Program **rough_terms;
    Enclose *enclose;
    int slot_count; /* enough for each of those programs */
    const Equations *equations; /* null if no parameter is surveyed */
    SurveyRange *survey;
} Enclosures;

/* Of levels at one update. Each is a QP, or the check of a plan. */
#define MOST_COMBINATIONS 4096

/* What one input can do, besides keeping its bounds. */
typedef struct {
    const double *levels; /* rising; with none it takes any value */
    int level_count;
    double max_change; /* at one update; it may be infinite */
} Actuator;

/* The backup filter. A plan must keep NM margins: those of the barriers, and then the hard constraints. */
typedef struct {
    const double *constant; /* the backup, or null if it is the model's `backup_inputs` */
    const double *weights; /* of the inputs, in the distance from the proposal */
    const double *gaps; /* what each margin must exceed. One that is negative allows for rounding */
    /* A box of measurements from which the backup is proved to keep the margins for ever, or null. */
    const Interval *box;
    const Proof *proof; /* or null. Its gaps are zero for a margin that needs none */
    const Program *rough_margins; /* their enclosure, or null if all are polynomials of low degree */
    Enclose *enclose;
    Scales scales; /* with `rtol`, the tolerance of a rollout that no caller resolves */
    double rtol;
    double check_length, check_until; /* a check ends with the earlier of these two */
    int lookahead; /* in periods */
    int plan_room, barrier_count;
    int constraints_prevail; /* over the first stored plan, which may break them */
    int refuses_all; /* then the plant follows the first stored plan */
} Backup;

/* An event happens at the first time, and again after each `every` unless that is zero. */
typedef struct {
    double first, every, event;
} Appointment;

/* Fills in the nominal inputs, and returns whether it failed. */
typedef int NominalLaw(double t, const double *states, double *nominal);

typedef struct {
    const double *numbers; /* of its model: those of Structure.numbers, and then the fixed terms */
    const Command *history; /* the inputs that arrive before its first */
    const double *breakpoints; /* of its model's terms in time alone */
    const Axis *axes;
    const Proof *proof; /* or null */
    const Enclosures *enclosures; /* or null */
    const Actuator *actuators; /* of each input, if they are STEPPED */
    const Backup *backup; /* or null */
    /* If they are NONAFFINE: each condition and its slope in each input, from the time, the time up to which
     * signals are known, the variables and the inputs. */
    const Program *nonaffine_conditions;
    /* If an event is TRIGGERED: the value and the slope of each margin, from those of the two times and of
     * all variables. */
    const Program *event_margins;
    Enclose *enclose;
    const Appointment *schedule;
    NominalLaw *nominal_law; /* in Python, or null */
    Daqp daqp;
    Scales scales; /* how finely each state is predicted */
    double rtol;
    double start, onset, period; /* the period of its zero-order hold is zero in continuous time */
    double prediction_length, assumed_input_delay; /* the first is the sum of the two delays it assumes */
    /* If the input delays are UNEVEN, those two are for the longest. The prediction for one that is shorter
     * by d is shorter by delay_ratio * d. */
    double longest_input_delay, delay_ratio;
    double clearance; /* how far from a jump the clock is read; zero if nothing jumps */
    int history_count, breakpoint_count, axis_count, appointment_count;
    int assumed_before_control, assumed_under_control;
    int least_cost; /* whether the objective is linear, and not the distance from the nominal input */
    int relaxed; /* whether some condition has a penalty */
} Settings;
