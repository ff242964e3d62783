/* A live decision, on the commands that the controller has stored. */
#pragma once

#include "controller/state.h"

/* The stored commands from some time on. `last` takes the place of the last of them. */
typedef struct {
    const Command *first, *last;
    int count;
} Commands;

/* For the inputs that arrive at time t. It returns false if there is no memory. */
INTERNAL bool decide_for_one_delay(Controller *controller, Commands commands, double t,
                                   const Measurement *measurement, Decision *decision);

/* The same under uneven delays, for the inputs that are commanded at this time. */
INTERNAL bool decide_for_each_delay(Controller *controller, Commands commands, double time,
                                    const Measurement *measurement, Decision *decision);
