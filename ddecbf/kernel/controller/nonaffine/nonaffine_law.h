/* The best admissible input under conditions that are not affine in it.
 *
 * With one input, global_search.h finds it. With several, a local solution comes from a sequence of the law's
 * own programs, each on the tangents at the last input. That starts once from the free choice, and once from
 * where global searches along the single inputs lead. */
#pragma once

#include "controller/nonaffine/problem.h"

/* On entry the terms hold the nominal inputs. They get the tangents at u of the conditions of each instance.
 * The `numbers` give the bounds. */
INTERNAL void choose_nonaffine(const NonaffineProblem *problem, const double *numbers, double *terms,
                               double *u);
