#include "controller/open_loop.h"

#include "controller/controller.h"
#include "controller/prediction.h"

/* An interval may take only this many tries, so that a stiff case fails quickly. */
#define MOST_TRIES_PER_INTERVAL 2000

/* The past of each case is constant. */
static double first_state(void *states, int i, UNUSED double back)
{
    return ((const double *)states)[i];
}

static double no_rate(UNUSED void *states, UNUSED int i, UNUSED double back)
{
    return 0;
}

Status solve_open_loops(const Settings *settings, const double *times, int intervals, int cases,
                        double *numbers, const double *inputs, double *states)
{
    Status status = {0};
    Controller controller;
    begin_controller(&controller, settings, &status);
    for (; cases--; numbers += NUMBERS, inputs += intervals * NU, states += (intervals + 1) * NX) {
        Measurement past = {.earlier_state = first_state, .earlier_rate = no_rate, .source = states};
        Prediction prediction = {
            .controller = &controller,
            .numbers = numbers,
            .measurement = &past,
            .source = FIXED_INPUT,
            .known_count = NU,
            .begin = times[0],
            .end = times[intervals],
            .step = times[intervals] - times[0],
        };
        double v[NV];
        complete_numbers(numbers);
        copy(v, states, NX);
        for (int k = 0; k < intervals; k++) {
            copy(prediction.u, inputs + k * NU, NU);
            prediction.tries = MOST_TRIES - MOST_TRIES_PER_INTERVAL;
            if (!advance_over_breakpoints(&prediction, times[k], times[k + 1], v))
                break;
            copy(states + (k + 1) * NX, v, NX);
        }
        end_prediction(&prediction);
    }
    return status;
}
