#include "controller/predictor.h"

#include "controller/dense_output.h"
#include "controller/law.h"
#include "controller/uneven_delays.h"

INLINED Assumption assumption_at(const Settings *settings, double t, bool begins, double nearness)
{
    Assumption assumed = {.before_control = t < settings->onset - nearness, .until = INFINITY};
    assumed.input =
        assumed.before_control ? settings->assumed_before_control : settings->assumed_under_control;
    if (assumed.input == LAW && settings->period) {
        double periods = (t - settings->onset) / settings->period, update = floor(periods + AT_UPDATE);
        bool law_throughout = settings->assumed_before_control == LAW;
        assumed.law_is_sampled = periods - update < AT_UPDATE || (begins && law_throughout);
        assumed.until = settings->onset + (update + 1) * settings->period;
    }
    bool changes_at_onset = assumed.input == COMMAND || (int)assumed.input != settings->assumed_under_control;
    if (assumed.before_control && changes_at_onset)
        assumed.until = least(assumed.until, settings->onset);
    return assumed;
}

void recall_command(Controller *controller, double t, double *u)
{
    const Settings *settings = &controller->settings;
    CommandRecord *record = &controller->commands;
    if (t < settings->onset)
        copy(u, command_at(settings->history, settings->history_count, t)->u, NU);
    else {
        note_reading_of_commands(record, t);
        int step = step_near(record->integrals, &record->cursor, t);
        commands_on(record->integrals, step, t, settings->period, u);
    }
}

void recall_previous(Controller *controller, double t)
{
    const Settings *settings = &controller->settings;
    double before = t - settings->period / 2;
    /* The history may switch at any time, however late. */
    if (before < settings->onset)
        before = nextafter(least(t, settings->onset), -INFINITY);
    recall_command(controller, before, controller->previous);
    controller->has_previous = true;
}

/* Each `assume_` function sets the input from time t on, and returns until when it holds. */

static double assume_history(Prediction *prediction, double t)
{
    const Settings *settings = &prediction->controller->settings;
    const Command *command = command_at(settings->history, settings->history_count, t), *next = command + 1;
    copy(prediction->u, command->u, NU);
    return next < settings->history + settings->history_count ? next->time : INFINITY;
}

/* It holds up to the next jump, or else to the end of the last step that the prediction covers in whole. */
static double assume_record(Prediction *prediction, double t)
{
    CommandRecord *record = &prediction->controller->commands;
    Spline knots = record->integrals;
    int last = step_at(knots, prediction->end);
    if (knot_time(knots, last + 1) > prediction->end && knot_time(knots, last) > t)
        last--;
    const Breakpoint *next = breakpoint_after(record->breakpoints, record->breakpoint_count, t);
    const Breakpoint *end = record->breakpoints + record->breakpoint_count;
    for (; next < end && next->time <= knot_time(knots, last); next++)
        if (next->kind != BEND) {
            last = step_at(knots, nextafter(next->time, -INFINITY));
            break;
        }
    prediction->source = RECORDED_INPUT;
    prediction->last_recorded = last;
    note_reading_of_commands(record, prediction->end);
    return knot_time(knots, last + 1) > t ? knot_time(knots, last + 1) : INFINITY;
}

static double assume_input(Prediction *prediction, double t, double *v)
{
    Controller *controller = prediction->controller;
    bool begins = t == prediction->begin;
    prediction->source = FIXED_INPUT;
    if (!NU)
        return INFINITY;
    if (UNEVEN) {
        double until = find_known_inputs(prediction, t, v);
        if (!prediction->known_count)
            return until;
        return least(until, t < controller->settings.onset
                                ? least(assume_history(prediction, t), controller->settings.onset)
                                : assume_record(prediction, t));
    }
    Assumption assumed = assumption_at(&controller->settings, t, begins, 0);
    if (assumed.input == COMMAND) {
        double until = assumed.before_control ? assume_history(prediction, t) : assume_record(prediction, t);
        return least(until, assumed.until);
    }
    if (assumed.input == LAW && !controller->settings.period)
        prediction->source = LAW_INPUT;
    else if (assumed.law_is_sampled) {
        double terms[ROOM(TERMS)];
        prediction->side = INFINITY;
        if (STEPPED && begins)
            recall_previous(controller, t);
        else if (STEPPED)
            set_previous(controller, prediction->u);
        add_predicted_lags(prediction, t, NZ_READ, v);
        law_at(controller, prediction->numbers, model_clock(prediction, t), v, terms, prediction->u);
    } else if (assumed.input == HELD_COMMAND || begins)
        recall_command(controller, prediction->begin, prediction->u);
    return assumed.until;
}

NOINLINE void predict_between(Prediction *prediction, double from, double until, double *v)
{
    const Controller *controller = prediction->controller;
    while (from < until) {
        double breakpoint = next_breakpoint(&controller->settings, from, prediction->shift);
        double to = least(least(assume_input(prediction, from, v), breakpoint), until);
        if (!(to > from) || !advance(prediction, from, to, v)) {
            fail(controller->status, prediction->piled_up ? PILED_UP_IN_PREDICTION : BAD_PREDICTION,
                 prediction->end);
            return;
        }
        from = to;
    }
}

void predict(Controller *controller, double t, const Measurement *measurement, double *predicted)
{
    const Settings *settings = &controller->settings;
    double v[NV], length = settings->prediction_length;
    if (UNEVEN && settings->assumed_input_delay)
        length = greatest(
            length - settings->delay_ratio * (settings->longest_input_delay - controller->input_delay), 0);
    Prediction prediction = begin_prediction(controller, t, length, measurement);
    copy(v, measurement->states, NX);
    predict_between(&prediction, prediction.begin, t - controller->stops_short_by, v);
    prediction.side = controller->side;
    add_predicted_lags(&prediction, t, NZ_READ, v);
    copy(predicted, v, NV_READ);
    end_prediction(&prediction);
}
