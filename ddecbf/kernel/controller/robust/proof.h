/* The enclosure that accepts an input or a plan, under a zero-order hold: some functions must stay at or
 * above zero under every hypothesis. numerics/validated/ decides that claim, and a search only proposes. */
#pragma once

#include "controller/robust/hypotheses.h"

/* The claim of one decision. */
struct Verification {
    Controller *controller;
    const Proof *proof;
    Claim claim;
    Interval measured[NX];
    double *commands; /* those of the longest prediction, with room for those in question */
    double steps_left, share; /* of the budget, and the most for one claim */
};

/* For up to `room` commands from time t on. Its claim covers one period, unless the caller changes that.
 * Returns false if there is no memory. `end_verification` is due either way. */
INTERNAL bool begin_verification(Verification *verification, Controller *controller, const Proof *proof,
                                 double t, const double *measured, int room);
INTERNAL void end_verification(Verification *verification);

/* Decides on these commands. If they are refuted, `at` gets the hypothesis under which they fail. */
INTERNAL Finding verify(Verification *verification, const Command *commands, int count, double *at);

/* The terms of the law under one hypothesis, from a validated prediction. Returns false if there is none. */
INTERNAL bool enclosed_terms(Verification *verification, const Search *search, const double *u,
                             Hypothesis *hypothesis, double *terms);

/* It is false if the box is null. */
INTERNAL bool is_in_box(const Interval *box, const double *states);
