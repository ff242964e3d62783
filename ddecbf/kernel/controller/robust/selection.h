/* The hypotheses under which the robust law chooses its input. The exchange method adds to them. */
#pragma once

#include "controller/robust/hypotheses.h"

/* Of the exchange with the search, and then with the enclosure. */
#define MOST_ROUNDS 24
#define MOST_VERIFICATIONS 24
#define MOST_SELECTED (1 + MOST_ROUNDS * (NC < 4 ? NC : 4) + NC + MOST_VERIFICATIONS)

/* What conditions that are not affine need of a hypothesis. `added` is the effect of the input within the
 * hold. */
typedef struct {
    double numbers[NUMBERS], clock, predicted[NV_READ], added[ROOM(NC)][CONDITION_WIDTH];
} Selected;

/* The terms of the law: the nominal inputs, and then all conditions for each selected hypothesis. */
typedef struct {
    int count;
    double terms[ROOM(NU + MOST_SELECTED * NC * CONDITION_WIDTH)];
    double tightened[ROOM(NU + MOST_SELECTED * NC * CONDITION_WIDTH)]; /* the same, less the gaps */
    Selected selected[ROOM(NONAFFINE * MOST_SELECTED)];
} Selection;

/* The selected row of condition j that u meets least. */
INTERNAL const double *tightest_selected(const Selection *selection, int j, const double *u);

INLINE double least_selected(const Selection *selection, int j, const double *u)
{
    return value_of(tightest_selected(selection, j, u), u);
}

INTERNAL void select_hypothesis(Search *search, const Hypothesis *hypothesis, Selection *selection);

/* Sets the search's input to the best one that meets the selected conditions with their gaps. */
INTERNAL void choose_under(Search *search, Selection *selection);
