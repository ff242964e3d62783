#include "controller/prediction.h"

#include <string.h>

#include "controller/dense_output.h"
#include "controller/predicted_events.h"
#include "controller/prediction_step.h"

Prediction begin_prediction(Controller *controller, double t, double length, const Measurement *measurement)
{
    return (Prediction){
        .controller = controller,
        .numbers = controller->settings.numbers,
        .measurement = measurement,
        .begin = t - length,
        .end = t,
        .side = t,
        .known_count = NU,
        .nudge = EVENTS ? nudge_of_events(controller, t) : 0,
        .step = controller->first_step ? controller->first_step : length,
    };
}

INLINED void end_prediction(Prediction *prediction)
{
    if (NZ + NM > 0)
        release(prediction->controller->pool, prediction->dense);
}

/* A recorded input bends at each knot. A step ends on one, and spans others only if it is long enough to
 * gain by that. */
static double end_on_knot(Prediction *prediction, double t, double end, double stop, bool *spanning)
{
    int from = recorded_step(prediction, t), to = recorded_step(prediction, end);
    *spanning = to - from > 2;
    if (from == to || (*spanning && end == stop))
        return end;
    return knot_time(prediction->controller->commands.integrals, *spanning ? to : from + 1);
}

INLINE void adapt_step(Prediction *prediction, double step, double error, double room)
{
    double useful = least(MOST_STEP_GROWTH * step, greatest(prediction->end - prediction->begin, room));
    if (!(error <= 1))
        prediction->step = step * step_factor(error);
    else if (error < ERROR_TO_GROW && prediction->step < useful)
        prediction->step = greatest(prediction->step, step * step_factor(error));
}

static void log_step(Prediction *prediction, double t, double end, bool spanning, const Stages *stages)
{
    StepLog *log = prediction->log;
    if (log->count == MOST_LOGGED_STEPS)
        return;
    LoggedStep *logged = log->steps + log->count++;
    *logged = (LoggedStep){.begin = t, .end = end, .side = prediction->side, .spanning = spanning};
    memcpy(logged->inputs, stages->inputs, sizeof logged->inputs);
    copy(logged->missed, stages->missed, NU);
}

static NOINLINE bool advance_between_appointments(Prediction *prediction, double t, double stop, double *v)
{
    Controller *controller = prediction->controller;
    Stages stages;
    double trial[NV];
    Newton newton;
    newton.steps_left = 0;
    prediction->newton = &newton;
    fill(stages.missed, NU, 0);
    prediction->side = (t + stop) / 2;
    Recurrence recurrences[ROOM(EVENTS)] = {{0}};
    for (bool has_first_stage = false; t < stop;) {
        double end = end_of_even_step(t, longest_explicit_step(prediction, t, v, prediction->step), stop);
        bool recorded = NU && prediction->source == RECORDED_INPUT, spanning = false;
        if (recorded)
            end = end_on_knot(prediction, t, end, stop, &spanning);
        double step = end - t;
        if (!(step > 0))
            return false;

        double error = try_prediction_step(prediction, t, step, spanning, v, has_first_stage, &stages, trial);
        has_first_stage = true;
        adapt_step(prediction, step, error, stop - t);
        controller->predictor_steps++;
        /* A recorded input may need a step for each knot, however many there are. */
        prediction->tries += !recorded || !(spanning || error <= 1);
        if (prediction->tries > MOST_TRIES)
            return false;
        if (!(error <= 1)) {
            if (!all_finite(stages.rates[0], NX))
                return false;
            continue;
        }

        if (t == prediction->begin)
            controller->first_step = prediction->step;
        if ((NZ || (NM && prediction->keeps_steps)) &&
            !keep_dense_step(prediction, t, step, v, trial, &stages))
            return false;
        if (ROBUST && prediction->log)
            log_step(prediction, t, end, spanning, &stages);
        if (TRIGGERED) {
            bool happened;
            end = stop_at_event(prediction, t, end, v, &stages, recurrences, trial, &happened);
            if (isnan(end))
                return false;
            has_first_stage = !happened;
        }
        copy(v, trial, NX);
        /* The last stage of a step is the first of the next. */
        copy(stages.rates[0], stages.rates[LAST_STAGE], NX);
        copy(stages.inputs[0], stages.inputs[LAST_STAGE], NU);
        copy(stages.margins[0], stages.margins[LAST_STAGE], NC);
        t = end;
    }
    return true;
}

INLINED bool advance(Prediction *prediction, double t, double stop, double *v)
{
    const Settings *settings = &prediction->controller->settings;
    for (double passed = clock_of_events(prediction, t); EVENTS;) {
        double next = next_appointment(settings, passed), last = clock_of_events(prediction, stop);
        if (next > last)
            break;
        double time = clamp(next - prediction->shift, t, stop),
               due = least(next + settings->clearance / 2, last);
        if (!advance_between_appointments(prediction, t, time, v) ||
            !keep_appointments(prediction, time, (Interval){passed, due}, v))
            return false;
        t = time;
        passed = due;
    }
    return advance_between_appointments(prediction, t, stop, v);
}

INLINED double next_breakpoint(const Settings *settings, double t, double shift)
{
    int passed = count_until(settings->breakpoints, settings->breakpoint_count, 1, t + shift);
    while (passed < settings->breakpoint_count && settings->breakpoints[passed] - shift <= t)
        passed++; /* by rounding */
    return passed < settings->breakpoint_count ? settings->breakpoints[passed] - shift : INFINITY;
}

NOINLINE bool advance_over_breakpoints(Prediction *prediction, double t, double stop, double *v)
{
    while (t < stop) {
        double next = least(next_breakpoint(&prediction->controller->settings, t, prediction->shift), stop);
        if (!advance(prediction, t, next, v))
            return false;
        t = next;
    }
    return true;
}
