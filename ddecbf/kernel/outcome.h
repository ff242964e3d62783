/* How a call of the kernel ended. */
#pragma once

#include "numerics/basics.h"

enum Outcome {
    FINE,
    PAUSED,
    UNDER_REVIEW, /* a pause after much work, in which the caller may change the method */
    STORE_FULL,
    NO_MEMORY,
    BAD_RATE,
    BAD_INPUT,
    BAD_BARRIER,
    BAD_PREDICTION,
    NEGATIVE_DELAY,
    NEGATIVE_LAG,
    BEFORE_HISTORY,
    BAD_OPTIMISER,
    BAD_ESTIMATE,
    FORGOTTEN,
    PAST_FULL,
    BAD_REPORT,
    BAD_MARGIN,
    BAD_PYTHON_LAW,
    COLLAPSED,
    STALLED,
    OUT_OF_STEPS,
    BAD_BACKUP,
    UNRESOLVED_CONDITION,
    BAD_RESET,
    PILED_UP,
    PILED_UP_IN_PREDICTION,
    /* Of a live controller. The first two are no failures: there is an input, which breaks a hard condition,
     * or which neither a proof nor a plan that has passed covers. */
    INFEASIBLE,
    NOT_VERIFIED,
    OUT_OF_ORDER,
    REPEATED,
    BEYOND_HORIZON,
    BAD_STAMP,
    TOO_OLD,
    BAD_MEASUREMENT,
    BAD_NOMINAL,
    BAD_APPLIED,
    REPORT_OUT_OF_ORDER,
    REPORT_REPEATED
};

typedef struct {
    int outcome;
    double time; /* at which it failed */
} Status;

/* Only the first failure is kept, since the later ones follow from it. */
static inline void fail(Status *status, enum Outcome outcome, double t)
{
    if (status->outcome == FINE)
        *status = (Status){outcome, t};
}
