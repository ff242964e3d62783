/* The law's problem where a condition is not affine in the inputs, so that its offset holds them.
 *
 * The rest of the controller sees such a condition as its tangent at some input, which is exact there. */
#pragma once

#include "controller/admissible.h"

/* One place at which the conditions are imposed. The robust law has one for each selected hypothesis. */
typedef struct {
    const double *numbers, *v;
    double t;
    const double *added; /* an affine term for each condition, or null */
    bool only_hard; /* whether the conditions that have a penalty are left out */
} Instance;

/* Writes the tangent of each condition at u, after the nominal inputs. */
typedef void Linearise(void *context, const double *u, double *terms);

typedef struct {
    Controller *controller;
    const Instance *instances;
    int count;
    bool relaxed; /* if not, all conditions are taken as hard */
    /* If not null, it gives the true conditions, and the one instance only resembles them. */
    Linearise *linearise;
    void *context;
} NonaffineProblem;

/* The terms of the law, with each condition as its tangent at u. If all are affine, u is not read. */
INTERNAL void terms_at(const Controller *controller, const double *numbers, double t, const double *v,
                       const double *u, double *terms);

/* The value at u of each condition of each instance, and their tangents there. */
INTERNAL void values_of_conditions(const NonaffineProblem *problem, const double *u, double *values);
INTERNAL void linearise_problem(const NonaffineProblem *problem, const double *u, double *terms);

/* A violation is by how much a value is negative, and is infinite for a NaN. */
INTERNAL Merit merit_of_values(const NonaffineProblem *problem, const double *nominal, const double *u,
                               const double *values);

/* A size of input l near this value, against which a change is small or large. */
INTERNAL double size_of_input(const Controller *controller, int l, double value);
