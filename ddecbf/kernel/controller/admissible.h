/* The admissible inputs at one update: within the bounds, on a level if they have levels, and within
 * `max_change` of the previous input. Where those conflict, the bounds and the levels prevail. */
#pragma once

#include "controller/conditions.h"

/* A change may exceed its limit by this share, since 0.45 - 0.3 exceeds 0.15. */
#define ROUNDING_OF_CHANGES 1e-9

/* One level for each input that has levels. Its `numbers` take the place of the first ones of a model: such
 * an input has both bounds at its level, and any other has those that its rate limit leaves. */
typedef struct {
    double numbers[ROOM(NUMBERS_OF_LAW)];
    int first[ROOM(NU)], last[ROOM(NU)], level[ROOM(NU)];
} Combination;

/* After the controller's previous input. */
INTERNAL void first_combination(const Controller *controller, const double *numbers,
                                Combination *combination);

/* Returns false after the last. */
INTERNAL bool next_combination(const Settings *settings, Combination *combination);

/* Whether it leaves no choice. */
INTERNAL bool is_a_point(const Combination *combination);

/* The admissible input after `previous` that is nearest to the wanted one. */
INTERNAL void move_towards(const Settings *settings, const double *previous, const double *wanted, double *u);

/* How good an input is under the law's conditions. Each field counts before the next. */
typedef struct {
    double violation_of_constraints, violation_of_barriers, objective;
} Merit;

INTERNAL Merit merit_of(const Settings *settings, const double *numbers, const double *terms, int count,
                        bool relaxed, const double *u);

/* Its two parts. A violation is a slack of condition j over the length of its gains. */
INTERNAL double objective_of(const Settings *settings, const double *numbers, const double *nominal,
                             const double *u);
INTERNAL void add_slack(const Settings *settings, int j, double slack, double penalty, double length,
                        Merit *merit);

INTERNAL bool is_better(Merit merit, Merit other);

typedef struct {
    bool exists;
    Merit merit;
} Best;

#define NONE_SO_FAR ((Best){.exists = false})

/* Returns whether it is the best so far. Of two that are equally good, the first stays. */
INTERNAL bool keep_if_better(Best *best, Merit merit);
