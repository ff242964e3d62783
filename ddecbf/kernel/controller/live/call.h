/* One call of a controller that runs a real plant, on the caller's clock. `LiveController` and the exported C
 * both make it. One that fails changes nothing. */
#pragma once

#include "controller/state.h"

/* A call is late if it comes after this many periods. Clocks are rounded, and no more is allowed for. */
#define LATE_AFTER 1.000001

/* Which parts of a `Call` are given, and whether it asks for an input. */
#define WITH_MEASUREMENT 1
#define WITH_STAMP 2
#define WITH_NOMINAL 4
#define WITH_APPLIED 8
#define ONLY_TELLING 16

/* The outputs if there are any, and else the states. */
#define MEASURED (NO + NX * (NO == 0))

typedef struct {
    double about; /* the time that the measurement describes */
    double measured[MEASURED], nominal[ROOM(NU)], applied[ROOM(NU)];
} Call;

typedef struct {
    double u[ROOM(NU)], predicted[NX], slack[ROOM(NC)];
    /* After a start, a late call or another applied input: the first negative h_k at the prediction, or zero.
     */
    double negative_order, place_of_order;
    double next_switch; /* of the stored plan, if this input is from that and must end within a period */
    double time, standing, is_infeasible, is_late;
} Reply;

/* The times of the last call, and of the last that asked for an input. They begin at minus infinity. */
typedef struct {
    double last_call, last_command;
    double follows_commands; /* whether the law no longer tells what was commanded */
} Progress;

/* Whether the call is well formed and in order. Of a measurement, NaN is allowed only among outputs. */
INTERNAL enum Outcome check_call(const Settings *settings, const Progress *progress, const Call *call,
                                 double time, int given, double last_time, double rounding);

INLINE bool asks_for_input(double time, int given)
{
    return !(given & ONLY_TELLING) && time >= 0;
}

/* Whether the law no longer tells what is commanded, after this call for an input. A predictor that assumes
 * the law samples it at the multiples of the period. */
INTERNAL bool leaves_the_law(const Settings *settings, const Progress *progress, double time, int given);

/* Fills in the rest of a reply from its time, its input and its standing. `plan` is the stored one, or null.
 */
INTERNAL void complete_reply(const Settings *settings, const Progress *progress, const double *terms,
                             const Plan *plan, Reply *reply);

/* For a call that has not failed. */
INTERNAL enum Outcome outcome_of_reply(const Reply *reply, const Plan *plan);

/* For an input that was applied in the place of the last command. No check covers the stored plan then. */
INTERNAL void abandon_plan(Plan *plan);

/* The same if the plan meant to switch between the last command and this time. */
INTERNAL void abandon_plan_if_missed(const Settings *settings, Plan *plan, const Progress *progress,
                                     double time);

/* Drops the first of `count` rows. */
INTERNAL void drop_rows(double *rows, int width, int *count, int dropped);
