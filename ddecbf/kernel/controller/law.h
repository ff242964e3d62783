/* The feedback law, a CBF-QP: the best input under the conditions and the bounds. */
#pragma once

#include "controller/conditions.h"

/* The best admissible input under `count` conditions. Unless `relaxed`, all of them are taken as hard. */
INTERNAL void choose(Controller *controller, const double *numbers, double t, const double *terms, int count,
                     bool relaxed, double *u);

/* The same, where only the bounds in the `numbers` limit the input. */
INTERNAL void choose_within_bounds(Controller *controller, const double *numbers, double t,
                                   const double *terms, int count, bool relaxed, double *u);

/* `choose`, for the terms at the variables v. Where those are not affine, it makes them the tangents at u. */
INTERNAL void choose_at(Controller *controller, const double *numbers, double t, const double *v,
                        bool relaxed, double *terms, double *u);

/* The law at the variables v, within a prediction in continuous time. It leaves its terms in `terms`. */
INTERNAL void continuous_law_at(Controller *controller, const double *numbers, double t, const double *v,
                                double *terms, double *u);

/* The same for any other caller. Its nominal inputs may come from Python. */
INTERNAL void law_at(Controller *controller, const double *numbers, double t, const double *v, double *terms,
                     double *u);

/* Replaces the nominal inputs by those of a live caller, or of the law in Python, if there are any. */
INTERNAL void ask_nominal_law(Controller *controller, double t, const double *v, double *nominal);

/* The value of each condition under the free choice. The filter acts where one is negative. */
INTERNAL void free_margins(const Settings *settings, const double *numbers, const double *terms,
                           double *margins);
