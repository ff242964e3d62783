/* Adaptive quadrature, and the integral over a window that slides. */
#pragma once

#include "numerics/basics.h"

/* The integral of a function, and that of its absolute value. */
typedef struct {
    double value, size;
} Area;

typedef double Integrand(void *context, double t);

/* By Simpson's rule on even panels, each halved until it meets the tolerance. The ends themselves are not
 * read, so the function may jump there. */
INTERNAL Area adaptive_area(Integrand *integrand, void *context, double from, double to, int panels,
                            double rtol);

typedef Area AreaBetween(void *context, double from, double to);

/* Zeros make an empty one. `churn` is the size of all that has entered or left it. */
typedef struct {
    double from, to, churn;
    Area area;
} SlidingWindow;

/* The integral over a new window. It costs only what has entered and left since the last, over which the
 * function must not have changed. */
INTERNAL double slide_window(SlidingWindow *window, AreaBetween *area_between, void *context, double from,
                             double to);
