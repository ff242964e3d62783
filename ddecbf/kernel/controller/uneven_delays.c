#include "controller/uneven_delays.h"

#include "controller/controller.h"
#include "controller/dense_output.h"
#include "controller/law.h"
#include "controller/predictor.h"
#include "numerics/root.h"

#define MOST_DOUBLINGS_OF_DELAY 60

void delays_of_inputs(const Settings *settings, double t, double *delays)
{
    input_delays(settings->numbers, t, NULL, NULL, delays);
}

typedef struct {
    const Settings *settings;
    int l;
    double commanded_at;
} Dispatch;

static double time_since_dispatch(void *context, double t)
{
    const Dispatch *dispatch = context;
    double delays[ROOM(NU)];
    delays_of_inputs(dispatch->settings, t, delays);
    return t - delays[dispatch->l] - dispatch->commanded_at;
}

double arrival_of(const Settings *settings, int l, double commanded_at)
{
    Dispatch dispatch = {settings, l, commanded_at};
    double delay = -time_since_dispatch(&dispatch, commanded_at);
    if (!VARYING_INPUT_DELAY || !(delay > 0))
        return commanded_at + delay;
    for (int k = 0; k < MOST_DOUBLINGS_OF_DELAY && time_since_dispatch(&dispatch, commanded_at + delay) < 0;
         k++)
        delay *= 2;
    return narrow_bracket(time_since_dispatch, &dispatch, (Bracket){commanded_at, commanded_at + delay}, 0)
        .inside;
}

double nearness_of_commands(const Settings *settings, double t)
{
    return AT_UPDATE * settings->period + ROUNDING_OF_CALLS * (fabs(t) + settings->longest_input_delay);
}

static double last_update(const Settings *settings, double origin, double commanded_at)
{
    return origin + floor((commanded_at - origin) / settings->period + AT_UPDATE) * settings->period;
}

bool is_update(const Settings *settings, double origin, double commanded_at)
{
    return commanded_at - last_update(settings, origin, commanded_at) < AT_UPDATE * settings->period;
}

/* Fixes the inputs that are slower than this delay at their values. A free one is NaN. */
static void fix_slower_inputs(const double *delays, double delay, double nearness, const double *values,
                              double *fixed)
{
    for (int l = 0; l < NU; l++)
        fixed[l] = delays[l] > delay + nearness ? values[l] : NAN;
}

static void merge(Merger *merger, const Decision *own, const bool *is_own)
{
    Decision *merged = merger->decision;
    double values[ROOM(NC)];
    for (int j = 0; j < NC; j++) {
        bool holds_own = false;
        for (int l = 0; l < NU; l++)
            holds_own |= is_own[l] && HOLDS_INPUT[j * NU + l];
        double value = value_of(CONDITION(own->terms, j), own->u);
        values[j] = value_of(CONDITION(merged->terms, j), merged->u);
        if (holds_own && !(merger->has_condition[j] && values[j] < value)) {
            merger->has_condition[j] = true;
            values[j] = value;
            copy(CONDITION(merged->terms, j), CONDITION(own->terms, j), CONDITION_WIDTH);
        }
    }
    for (int l = 0; l < NU; l++)
        if (is_own[l]) {
            merged->u[l] = merged->proposal[l] = own->u[l];
            merged->terms[l] = own->terms[l];
        }
    for (int j = 0; j < NC; j++)
        CONDITION(merged->terms, j)[0] += values[j] - value_of(CONDITION(merged->terms, j), merged->u);
    if (!merger->has_prediction || own->input_delay > merged->input_delay) {
        copy(merged->predicted, own->predicted, NV_READ);
        merged->clock = own->clock;
        merged->input_delay = own->input_delay;
    }
    merger->has_prediction = true;
}

NOINLINE void decide_on_group(Controller *controller, double t, const Measurement *measurement,
                              const double *arriving, Merger *merger, bool *is_decided)
{
    const Settings *settings = &controller->settings;
    double delays[ROOM(NU)], fixed[ROOM(NU)], nearness = nearness_of_commands(settings, t);
    bool is_own[ROOM(NU)];
    delays_of_inputs(settings, t, delays);
    for (int l = 0; l < NU; l++) {
        is_own[l] = fabs(delays[l] - controller->input_delay) <= nearness;
        is_decided[l] |= is_own[l];
        controller->is_faster[l] = !is_own[l] && delays[l] < controller->input_delay;
    }
    fix_slower_inputs(delays, controller->input_delay, nearness, arriving, fixed);
    /* Without a predictor the law takes no account of any delay. */
    controller->fixed_inputs = settings->assumed_input_delay ? fixed : NULL;
    Decision own;
    decide(controller, t, measurement, &own);
    controller->fixed_inputs = NULL;
    merge(merger, &own, is_own);
}

/* Updates those inputs of a hold that are `due` at time t, from the slowest on. */
static void sample_law(Prediction *prediction, double t, double *v, const double *delays, bool *due)
{
    Controller *controller = prediction->controller;
    const double *fixed_by_decision = controller->fixed_inputs;
    double nearness = nearness_of_commands(&controller->settings, t), fixed[ROOM(NU)];
    controller->fixed_inputs = fixed;
    prediction->side = INFINITY;
    for (;;) {
        double longest = -1, terms[ROOM(TERMS)], u[ROOM(NU)];
        for (int l = 0; l < NU; l++)
            longest = due[l] ? greatest(longest, delays[l]) : longest;
        if (!(longest >= 0))
            break;
        fix_slower_inputs(delays, longest, nearness, controller->assumed_inputs, fixed);
        add_predicted_lags(prediction, t, NZ_READ, v);
        law_at(controller, prediction->numbers, model_clock(prediction, t), v, terms, u);
        for (int l = 0; l < NU; l++)
            if (due[l] && delays[l] >= longest - nearness) {
                controller->assumed_inputs[l] = u[l];
                due[l] = false;
            }
    }
    controller->fixed_inputs = fixed_by_decision;
}

NOINLINE double find_known_inputs(Prediction *prediction, double t, double *v)
{
    Controller *controller = prediction->controller;
    const Settings *settings = &controller->settings;
    double period = settings->period, origin = controller->origin_of_updates,
           now = prediction->end - controller->input_delay;
    /* On the clock of the commands: up to when they have been given. */
    double given_until = period ? last_update(settings, origin, now) + period : now;
    double nearness = nearness_of_commands(settings, t), until = INFINITY;
    double delays[ROOM(NU)], later_delays[ROOM(NU)], before[ROOM(NU)], after[ROOM(NU)];
    bool begins = t == prediction->begin, due[ROOM(NU)];
    delays_of_inputs(settings, t, delays);
    delays_of_inputs(settings, t + nearness, later_delays);
    if (period) {
        recall_command(controller, t - nearness, before);
        recall_command(controller, least(t + nearness, prediction->end), after);
    }

    prediction->known_count = 0;
    for (int l = 0; l < NU; l++) {
        double sent = t + nearness - later_delays[l];
        bool is_given = sent < greatest(given_until, 0);
        int assumed = sent < 0 ? settings->assumed_before_control : settings->assumed_under_control;
        bool was_known = begins || prediction->is_known[l], is_known = is_given && assumed == COMMAND;
        double change = sent < 0 ? 0 : is_known ? given_until : INFINITY;
        if (period && !is_known)
            change = least(change, last_update(settings, origin, sent) + period);
        if (isfinite(change))
            until = least(until, arrival_of(settings, l, change));
        prediction->is_known[l] = is_known;
        prediction->known_count += is_known;

        bool law_throughout = settings->assumed_before_control == LAW;
        due[l] = period && !is_known &&
                 (is_update(settings, origin, t - delays[l]) || (begins && (law_throughout || !is_given)));
        if (period) {
            controller->previous[l] = was_known ? before[l] : controller->assumed_inputs[l];
            controller->assumed_inputs[l] =
                is_known || (begins && !due[l]) ? after[l] : controller->previous[l];
            controller->has_previous = true;
        }
    }
    if (period)
        sample_law(prediction, t, v, delays, due);
    return until < prediction->end - nearness ? greatest(until, t + nearness) : INFINITY;
}

NOINLINE void add_unknown_inputs(Prediction *prediction, double t, const double *v, double *u,
                                 double *margins)
{
    Controller *controller = prediction->controller;
    if (controller->settings.period) {
        for (int l = 0; l < NU; l++)
            u[l] = prediction->is_known[l] ? u[l] : controller->assumed_inputs[l];
        return;
    }
    const double *fixed_by_decision = controller->fixed_inputs;
    double fixed[ROOM(NU)], terms[ROOM(TERMS)];
    for (int l = 0; l < NU; l++)
        fixed[l] = prediction->is_known[l] ? u[l] : NAN;
    controller->fixed_inputs = fixed;
    law_at(controller, prediction->numbers, model_clock(prediction, t), v, terms, u);
    free_margins(&controller->settings, prediction->numbers, terms, margins);
    controller->fixed_inputs = fixed_by_decision;
}
