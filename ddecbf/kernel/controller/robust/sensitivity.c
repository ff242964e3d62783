#include "controller/robust/sensitivity.h"

#include <string.h>

#include "controller/predictor.h"

/* They are measured anew after this share of the range of delays has passed. */
#define AGE_OF_SENSITIVITIES 0.25
/* The impulse is this share of the integral of the commands' variation over that range. */
#define IMPULSE_SHARE 0.01

double first_command_time(const Search *search, const double *at)
{
    const Settings *settings = search->settings;
    double time = search->t - settings->prediction_length;
    for (int k = 0; k < settings->axis_count; k++)
        if (is_delay(settings->axes + k))
            time -= (at[k] - 0.5) * (settings->axes[k].high - settings->axes[k].low);
    return time;
}

INLINE void widen(double *low, double *high, const double *u)
{
    for (int l = 0; l < NU; l++) {
        low[l] = least(low[l], u[l]);
        high[l] = greatest(high[l], u[l]);
    }
}

void variation_of_commands(Controller *controller, double from, double to, double *variations)
{
    const Settings *settings = &controller->settings;
    double low[ROOM(NU)], high[ROOM(NU)], last[ROOM(NU)];
    recall_command(controller, from, low);
    copy(high, low, NU);

    const Command *command = command_at(settings->history, settings->history_count, from) + 1;
    for (; command < settings->history + settings->history_count && command->time < to; command++)
        widen(low, high, command->u);
    Spline record = controller->commands.integrals;
    int knot = step_at(record, greatest(from, settings->onset)) + 1;
    for (; knot < record.count && knot_time(record, knot) < to; knot++)
        widen(low, high, knot_slopes(record, knot));
    recall_command(controller, nextafter(to, -INFINITY), last);
    widen(low, high, last);

    for (int l = 0; l < NU; l++)
        variations[l] = high[l] - low[l];
}

/* At the two `ends` of the delays. Returns false if some command has not varied yet. */
static bool measure_responses(Search *search, double ends[2][MOST_AXES], double earliest, double latest)
{
    Sensitivities *own = &search->controller->sensitivities;
    double variations[ROOM(NU)];
    bool complete = true;
    variation_of_commands(search->controller, earliest, search->t, variations);
    memset(own->responses, 0, sizeof own->responses);
    for (int l = 0; l < NU; l++) {
        Impulse impulse = {l, IMPULSE_SHARE * variations[l] * (latest - earliest), variations[l]};
        complete &= impulse.integral > 0;
        for (int side = 0; impulse.integral > 0 && side < 2; side++) {
            const Hypothesis *plain = hypothesis_at(search, ends[side]);
            double predicted[NV_READ], terms[ROOM(TERMS)];
            predict_under(search, ends[side], search->u, impulse, predicted, terms);
            for (int j = 0; plain && j < NC; j++) {
                double change =
                    value_of(CONDITION(terms, j), search->u) - value_of(plain->conditions[j], search->u);
                own->responses[j][l] = greatest(own->responses[j][l], fabs(change) / impulse.integral);
            }
        }
    }
    return complete;
}

static double natural_step(Search *search, double from, double to)
{
    Controller *controller = search->controller;
    Prediction prediction = begin_prediction(controller, search->t, search->t - from, search->measurement);
    double v[NV], first_step = controller->first_step;
    prediction.shift = search->settings->assumed_input_delay - search->settings->onset;
    prediction.step = to - from;
    copy(v, search->measurement->states, NX);
    recall_command(controller, from, prediction.u);
    advance_over_breakpoints(&prediction, from, to, v);
    end_prediction(&prediction);
    controller->first_step = first_step;
    return (to - from) / greatest(prediction.tries, 1);
}

void update_sensitivities(Search *search)
{
    const Settings *settings = search->settings;
    Sensitivities *own = &search->controller->sensitivities;
    double ends[2][MOST_AXES] = {{0}};
    for (int k = 0; k < settings->axis_count; k++) {
        ends[0][k] = settings->axes[k].role == PARAMETER ? 0.5 : 0;
        ends[1][k] = is_delay(settings->axes + k) ? 1 : ends[0][k];
    }
    double latest = first_command_time(search, ends[0]), earliest = first_command_time(search, ends[1]);
    if (own->known && fabs(search->t - own->measured_at) < AGE_OF_SENSITIVITIES * (latest - earliest))
        return;
    own->measured_at = search->t;
    own->known = latest == earliest || measure_responses(search, ends, earliest, latest);
    own->natural_step = natural_step(search, earliest, latest + settings->period);
}
