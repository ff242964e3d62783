/* The implicit half of ARK4(3)6L[2]SA of Kennedy and Carpenter (2003), for stiff equations: a diagonally
 * implicit Runge-Kutta method of fourth order, L-stable, whose first stage is explicit and whose last is its
 * result. Its dense output is the cubic through its ends. */
#pragma once

#include "numerics/methods.h"

#define ESDIRK_STAGES 6
/* The evaluations that are no stage. */
#define FOR_JACOBIAN (-1)
#define FOR_DEFECT (-2)

static const double ESDIRK_NODES[ESDIRK_STAGES] = {0, 1. / 2, 83. / 250, 31. / 50, 17. / 20, 1};
static const double ESDIRK_WEIGHTS[ESDIRK_STAGES][ESDIRK_STAGES] = {
    {0},
    {1. / 4, 1. / 4},
    {8611. / 62500, -1743. / 31250, 1. / 4},
    {5012029. / 34652500, -654441. / 2922500, 174375. / 388108, 1. / 4},
    {15267082809. / 155376265600, -71443401. / 120774400, 730878875. / 902184768, 2285395. / 8070912, 1. / 4},
    {82889. / 524892, 0, 15625. / 83664, 69875. / 102672, -2260. / 8211, 1. / 4},
};

#define NEWTON_ORDER (STIFF ? NX : 1)

/* What one step leaves to the next. Only `steps_left` must begin as zero. */
typedef struct {
    int steps_left; /* until the Jacobian is renewed */
    double factored_length;
    double jacobian[NEWTON_ORDER][NEWTON_ORDER], factors[NEWTON_ORDER][NEWTON_ORDER];
    int pivots[NEWTON_ORDER];
} Newton;

/* Of the `width` values, the first NX are states. No rate depends on the others. */
typedef struct {
    double t, length;
    const double *y, *slopes;
    int width;
    void (*function)(void *context, int stage, double t, const double *y, double *slopes);
    double (*tolerance)(void *context, int i, double after);
    void *context;
} ImplicitStep;

/* Writes the increments, the slopes at the end and the errors. Returns false if Newton's method fails. */
INTERNAL bool take_implicit_step(const ImplicitStep *step, Newton *newton, double *increments, double *slopes,
                                 double *errors);

/* Divides x by the matrix of the last step, I - length J / 4. */
INTERNAL void solve_newton_system(const Newton *newton, double *x);
