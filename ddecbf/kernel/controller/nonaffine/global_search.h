/* The best value of one input over its whole range, with the others fixed, by branch and bound.
 *
 * Interval arithmetic encloses each condition and its slope over a piece of the range. A piece is dropped if
 * its merit cannot be better than the best so far, or is monotone. What remains are the ends of the range,
 * the roots of the conditions, and the points at which the merit is stationary. */
#pragma once

#include "controller/nonaffine/problem.h"

/* Moves input l of u. The `numbers` give its bounds. */
INTERNAL void search_globally(const NonaffineProblem *problem, const double *numbers, const double *nominal,
                              int l, double *u);
