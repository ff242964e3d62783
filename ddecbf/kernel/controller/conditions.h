/* The law's problem, as control/law.py lays it out, and its closed form under one condition.
 * A condition is offset + gain . u >= 0, stored as the offset and then the gains. */
#pragma once

#include "controller/state.h"

/* Condition j among the terms. Where each has several rows, row k of condition j is number k * NC + j. */
#define CONDITION(terms, j) ((terms) + NU + (j) * CONDITION_WIDTH)

/* The numbers of a model begin with these, for each input. */
typedef struct {
    double low, high;
    double weight; /* in the objective; for a linear one, the cost */
} Input;

/* Those, and then the penalties. */
#define NUMBERS_OF_LAW (DOUBLES_IN(Input) * NU + NC)

INLINE const Input *inputs_in(const double *numbers)
{
    return (const Input *)numbers;
}

/* The penalty on the slack of condition j, which is zero for a hard one. They follow the inputs. */
INLINE double penalty_of(const double *numbers, int j)
{
    return numbers[DOUBLES_IN(Input) * NU + j % ROOM(NC)];
}

/* Where hard conditions conflict, those of a lower priority give way. The input's bounds never do. */
enum Priority { BARRIER_PRIORITY, CONSTRAINT_PRIORITY };

INLINE enum Priority priority_of(int j)
{
    return j % ROOM(NC) < FIRST_CONSTRAINT ? BARRIER_PRIORITY : CONSTRAINT_PRIORITY;
}

INLINE double value_of(const double *condition, const double *u)
{
    double value = condition[0];
    for (int l = 0; l < NU; l++)
        value += condition[1 + l] * u[l];
    return value;
}

/* Of the numbers that it sums. */
INLINE double size_of(const double *condition, const double *u)
{
    double size = fabs(condition[0]);
    for (int l = 0; l < NU; l++)
        size += fabs(condition[1 + l] * u[l]);
    return size;
}

/* By how much u breaks a condition, beyond rounding. */
INTERNAL double slack_of(const double *condition, const double *u);

/* It does not overflow. */
INTERNAL double length_of_gains(const double *condition);

/* The best input within the bounds, if there were no conditions. */
INTERNAL void choose_freely(const Settings *settings, const double *numbers, const double *nominal,
                            double *u);

/* The best input under one condition, whose slack has this penalty. On entry u is the free choice. */
INTERNAL void choose_under_one(const Settings *settings, const double *numbers, const double *nominal,
                               const double *condition, double penalty, double *u);

/* The same, where the best is the nearest to the nominal one. */
INTERNAL void project(const Input *inputs, const double *nominal, const double *condition, double penalty,
                      double *u);
