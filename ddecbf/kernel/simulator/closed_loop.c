#include "simulator/closed_loop.h"

#include "controller/controller.h"
#include "controller/predictor.h"
#include "controller/uneven_delays.h"
#include "simulator/past.h"
#include "simulator/reports.h"
#include "simulator/sensors.h"

INLINED void brief_controller(Run *run)
{
    CommandRecord *record = &run->controller.commands;
    record->integrals = integrals_of(run);
    record->breakpoints = run->setup.breakpoints;
    record->breakpoint_count = run->setup.breakpoint_count;
    record->settled_until = run->settled_until;
    record->read_until = -INFINITY;
    run->controller.side = run->side;
}

/* Under uneven delays: whether the commands of each input have begun to arrive. */
static void find_arrived(const Run *run, bool *has_arrived)
{
    double delays[ROOM(NU)];
    delays_of_inputs(&run->setup.controller, run->side, delays);
    for (int l = 0; l < NU; l++)
        has_arrived[l] = run->side > delays[l];
}

/* The slowest input that is not left out, or -1. */
static int slowest_input(const double *delays, const bool *is_left_out)
{
    int slowest = -1;
    for (int l = 0; l < NU; l++)
        if (!is_left_out[l] && (slowest < 0 || delays[l] > delays[slowest]))
            slowest = l;
    return slowest;
}

/* The reading, and the prediction if only that is wanted, are those for the slowest input that has arrived.
 */
static UNUSED void ask_for_each_delay(Sensors *sensors, bool prediction_only, Exchange *exchange)
{
    Run *run = sensors->run;
    Controller *controller = &run->controller;
    const Settings *settings = &controller->settings;
    Decision *decision = &exchange->decision;
    double t = sensors->t, delays[ROOM(NU)], before[ROOM(NU)];
    bool has_arrived[ROOM(NU)], is_decided[ROOM(NU)], is_held = settings->period && !prediction_only;
    delays_of_inputs(settings, t, delays);
    find_arrived(run, has_arrived);
    *decision = run->latest;
    for (int l = 0; l < NU; l++) {
        if (!has_arrived[l] || t - delays[l] < nearness_of_commands(settings, t))
            decision->u[l] = decision->terms[l] = history_input(run, run->side)[l];
        is_decided[l] = !has_arrived[l] || (is_held && !is_update(settings, 0, t - delays[l]));
    }
    copy(before, decision->u, NU);
    controller->last_input = before;

    Merger merger = {.decision = decision};
    if (prediction_only) {
        controller->input_delay = delays[(int)greatest(slowest_input(delays, is_decided), 0)];
        Measurement measurement = measure(sensors, &exchange->reading);
        predict_only(controller, t, &measurement, decision);
    }
    for (int l; !prediction_only && (l = slowest_input(delays, is_decided)) >= 0; is_decided[l] = true) {
        Reading reading;
        controller->input_delay = delays[l];
        Measurement measurement = measure(sensors, merger.has_prediction ? &reading : &exchange->reading);
        decide_on_group(controller, t, &measurement, decision->u, &merger, is_decided);
    }
    controller->last_input = NULL;
    if (is_held)
        run->latest = *decision;
}

NOINLINE void ask_controller(Run *run, double t, const double *x, UNUSED bool prediction_only,
                             Exchange *exchange)
{
#if NO
    (void)x;
    *exchange = (Exchange){.time = t};
    decide_from_reports(run, t, &exchange->decision);
#else
    Sensors sensors = {run, t, x};
    exchange->time = t;
    brief_controller(run);
    if (UNEVEN)
        ask_for_each_delay(&sensors, prediction_only, exchange);
    else {
        Measurement measurement = measure(&sensors, &exchange->reading);
        (prediction_only ? predict_only : decide)(&run->controller, t, &measurement, &exchange->decision);
    }
    note_reading(run, run->controller.commands.read_until);
#endif
}

INLINED void actuate(const Run *run, double t, const double *v, const double *command, double *applied)
{
    double disturbances[ROOM(NU)];
    input_disturbances(run->setup.numbers, clock_at(run, t), v, NULL, disturbances);
    for (int l = 0; l < NU; l++)
        applied[l] = command[l] + (run->side > 0 ? disturbances[l] : 0);
}

NOINLINE void evaluate(Run *run, double t, const double *y, Sample *sample, double *slopes)
{
    double *v = sample->variables;
    sample->time = t;
    for (int i = 0; i < NX; i++)
        v[i] = with_its_sign(&run->setup.scales, i, y[i]);
    add_lags(run, t, NZ, v, sample->delays);

    const double *command = run->held;
    sample->decided = NU && run->side > run->setup.onset && !run->setup.period;
    if (sample->decided) {
        ask_controller(run, t, v, false, &sample->exchange);
        command = sample->exchange.decision.u;
    } else if (NU && run->side < run->setup.onset)
        command = history_input(run, run->side);
    else if (UNEVEN) {
        bool has_arrived[ROOM(NU)];
        find_arrived(run, has_arrived);
        for (int l = 0; l < NU; l++)
            run->held[l] = has_arrived[l] ? run->held[l] : history_input(run, run->side)[l];
    }
    actuate(run, t, v, command, sample->applied);

    plant_rates(run->setup.numbers, clock_at(run, t), v, sample->applied, slopes);
    for (int l = 0; l < NU; l++)
        slopes[NX + l] = run->side > 0 ? command[l] : 0;
    if (!all_finite(sample->applied, NU))
        fail(&run->status, BAD_INPUT, t);
    if (!all_finite(slopes, DIMENSION) || !all_finite(y, DIMENSION))
        fail(&run->status, BAD_RATE, t);
}
