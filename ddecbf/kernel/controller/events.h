/* The model's events: when they happen, and what they do. The predictor and the plant both go by these. */
#pragma once

#include "controller/settings.h"
#include "numerics/root.h"

/* At one instant, an event may set off others only for so many rounds. */
#define MOST_ROUNDS_OF_EVENTS 8
#define MOST_EVENTS_AT_ONCE ROOM(MOST_ROUNDS_OF_EVENTS *EVENTS)

/* A solution, as the events see it. */
typedef struct {
    const Settings *settings;
    const double *numbers;
    double known_until; /* beyond this time, the signals that cannot be foreseen are held */
    void (*states_at)(void *context, double t, double *v); /* on the present step */
    double (*add_lags)(void *context, double t, double *v); /* it returns the time on the model's clock */
    void *context;
} Path;

/* The first time of the schedule after `after`, or infinity. */
INTERNAL double next_appointment(const Settings *settings, double after);

/* The margin of each event at time t, where the states are those in v; and whether its inequality holds. */
INTERNAL void margins_of_events(const Path *path, double t, double *v, double *margins);
INTERNAL void test_inequalities(const Path *path, double t, double *v, bool *holds);

/* Whether an inequality turns true on the present step, if only for a part of it. `found` gets the first such
 * time, and one just before it. */
INTERNAL bool locate_event(const Path *path, double from, double to, Bracket *found);

/* Applies to the states in v the events that are `due` on the model's clock, and those whose inequality is
 * true and did not hold before. They go in the order of the model, each from the values that the last one
 * left. Returns how many there were, and lists them in `fired`. That is negative if they never end. */
INTERNAL int apply_events(const Path *path, double t, Interval due, bool *holds, double *v, int *fired);

/* The last times of one event. It begins as zero. */
typedef struct {
    int count, shrinking, instants; /* the last two count the gaps in a row that shrank, or were no time */
    double last, gap, gap_before_shrinking;
} Recurrence;

/* Notes another time, and says whether the times pile up (Zeno behaviour). */
INTERNAL bool piles_up(const Settings *settings, Recurrence *recurrence, double t);
