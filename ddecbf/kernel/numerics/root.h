/* Root finding on a bracket, by regula falsi in its Illinois form, with bisection where that is slow. */
#pragma once

#include "numerics/basics.h"

typedef double ScalarFunction(void *context, double x);

/* The function is at least zero at `inside`, and not so at `outside`. Either may be the higher. */
typedef struct {
    double outside, inside;
} Bracket;

/* Narrows a bracket to this length, or to two neighbouring doubles. */
INTERNAL Bracket narrow_bracket(ScalarFunction *function, void *context, Bracket bracket, double length);
