#include "simulator/replay.h"

#include "controller/controller.h"
#include "controller/law.h"
#include "controller/predictor.h"
#include "controller/robust/hypotheses.h"
#include "simulator/closed_loop.h"
#include "simulator/past.h"
#include "simulator/reports.h"
#include "simulator/sensors.h"

void begin_replay(Replay *replay, const Setup *setup)
{
    begin_run(&replay->run, setup);
    replay->recent[0].time = replay->recent[1].time = -INFINITY;
    replay->kept = NULL;
}

/* At time t on a step. */
static const Exchange *exchange_at(Replay *replay, int step, double t)
{
    Run *run = &replay->run;
    const Setup *setup = &run->setup;
    if (replay->kept)
        return replay->kept;
    for (int k = 0; setup->period && k < 2; k++)
        if (replay->recent[k].time == t)
            return replay->recent + k;
    if (setup->period && setup->exchanges && setup->exchanges[step].time == t)
        return setup->exchanges + step;

    Exchange *oldest = replay->recent + (replay->recent[1].time < replay->recent[0].time);
    double x[NX], side = run->side;
    states_on(run, step, t, x);
    if (setup->period)
        run->side = middle_of(states_of(run), step);
    ask_controller(run, t, x, false, oldest);
    run->side = side;
    return oldest;
}

/* The slack of each condition under the chosen input, and the violation of the hard ones. If one penalty
 * relaxes them all, that is the violation that they would have without it. Before the backup filter, the
 * conditions only make a proposal, and none is hard. */
static void fill_slacks(Run *run, const Decision *decision, double *row)
{
    const double *terms = decision->terms, *numbers = run->setup.controller.numbers;
    Decision hard;
    bool has_own = RELAXED_OR_COUPLED && run->setup.all_relaxed;
    if (has_own) {
        hard = *decision;
        choose_at(&run->controller, numbers, decision->clock, hard.predicted, false, hard.terms, hard.u);
    }
    const Decision *if_hard = has_own ? &hard : decision;
    for (int j = 0; j < NC; j++) {
        row[COLUMN_SLACK + j] = slack_of(CONDITION(terms, j), decision->u);
        if (!NM && (run->setup.all_relaxed || !penalty_of(numbers, j)))
            row[COLUMN_SHORTFALL] += slack_of(CONDITION(if_hard->terms, j), if_hard->u);
    }
}

/* The input before the filter and the bounds. Under a linear cost that is the cheapest one, as the nominal
 * law is then not read. */
static void fill_nominal(const Settings *settings, const Decision *decision, double *nominal)
{
    choose_freely(settings, settings->numbers, decision->terms, nominal);
    for (int l = 0; l < NU; l++)
        if (!settings->least_cost || !inputs_in(settings->numbers)[l].weight)
            nominal[l] = decision->terms[l];
}

INLINE double time_of_update(const Run *run)
{
    if (UNEVEN) {
        int knot = step_at(states_of(run), run->side);
        while (knot > 0 && isnan(run->setup.exchanges[knot].time))
            knot--;
        return knot_time(states_of(run), knot);
    }
    return run->setup.onset + floor((run->side - run->setup.onset) / run->setup.period) * run->setup.period;
}

/* For the law within the present hold. */
static void recall_previous_of_hold(Run *run)
{
    brief_controller(run);
    recall_previous(&run->controller, run->side < run->setup.onset ? run->side : time_of_update(run));
}

/* Returns the exchange behind the command, or null if it is one of the history. */
static const Exchange *fill_command(Replay *replay, int step, double t, double *row)
{
    Run *run = &replay->run;
    double onset = run->setup.onset, period = run->setup.period;
    fill(row + COLUMN_SLACK, NC, 0);
    row[COLUMN_SHORTFALL] = 0;
    if (NM)
        row[COLUMN_FALLBACK] = 0;
    if (run->side < onset) {
        /* The steps of the history do not end where its input switches. */
        copy(row + COLUMN_COMMAND, history_input(run, run->side < run->setup.start ? t : run->side), NU);
        copy(row + COLUMN_NOMINAL, row + COLUMN_COMMAND, NU); /* no filter has acted on it */
        copy(row + COLUMN_PROPOSED, row + COLUMN_COMMAND, NM ? NU : 0);
        return NULL;
    }
    double decided = period ? time_of_update(run) : t;
    const Exchange *exchange = exchange_at(replay, period ? step_at(states_of(run), decided) : step, decided);
    if (STEPPED)
        recall_previous_of_hold(run);
    if (NM) {
        copy(row + COLUMN_PROPOSED, exchange->decision.proposal, NU);
        row[COLUMN_FALLBACK] = falls_back(exchange->decision.standing);
    }
    fill_slacks(run, &exchange->decision, row);
    fill_nominal(&run->setup.controller, &exchange->decision, row + COLUMN_NOMINAL);
    if (period)
        commands_on(integrals_of(run), step, t, true, row + COLUMN_COMMAND);
    else
        copy(row + COLUMN_COMMAND, exchange->decision.u, NU);
    return exchange;
}

#if NO
/* What the controller estimates. That is held from one update to the next. */
static void fill_knowledge(Replay *replay, UNUSED const Exchange *exchange, double t, double *row)
{
    const Run *run = &replay->run;
    const Update *update = update_at(run, run->setup.period ? run->side : t);
    double absent = run->side < 0 ? NAN : 0;
    for (int i = 0; i < NE; i++) {
        row[COLUMN_ESTIMATE + i] = update->estimate[i] + absent;
        row[COLUMN_SPREAD + i] = update->spread[i] + absent;
    }
    for (int i = 0; i < NX; i++)
        row[COLUMN_MEASURED + i] = row[COLUMN_BIAS + i] = absent; /* no state is measured */
    for (int i = 0; i < NV_READ; i++)
        row[COLUMN_PREDICTED + i] = (i < NX ? update->estimate[i] : update->lags[i - NX]) + absent;
}
#else
/* An exchange of which only the reading and the prediction are wanted, where the true states are x. */
static const Exchange *prediction_at(Replay *replay, double t, const double *x, Exchange *room)
{
    Run *run = &replay->run;
    /* That is the one after any jump at time t. */
    if (!EVENTS && !UNEVEN && (!ROBUST || t == replay->recent[0].time || t == replay->recent[1].time))
        return exchange_at(replay, step_at(states_of(run), t), t);
    /* Each update within the prediction comes after an event of its time, even if the end comes before. */
    double side = run->side, clearance = run->setup.clearance;
    if (EVENTS && run->setup.period && run->setup.controller.prediction_length && side < t) {
        run->side = t + clearance;
        run->controller.stops_short_by = 3 * clearance;
    }
    ask_controller(run, t, x, true, room);
    run->side = side;
    run->controller.stops_short_by = 0;
    return room;
}

/* What the controller measures, and what it predicts from that. No controller runs before t = 0. */
static void fill_knowledge(Replay *replay, const Exchange *exchange, double t, double *row)
{
    Run *run = &replay->run;
    if (run->side < 0) {
        fill(row + COLUMN_PREDICTED, NV_READ, NAN);
        fill(row + COLUMN_MEASURED, NX, NAN);
        fill(row + COLUMN_BIAS, NX, NAN);
        return;
    }
    Exchange between_updates;
    if (!exchange || run->setup.period)
        exchange = prediction_at(replay, t, row + COLUMN_STATE, &between_updates);
    Reading reading = exchange->reading;
    copy(row + COLUMN_PREDICTED, exchange->decision.predicted, NV_READ);
    for (int i = 0; i < NX; i++)
        row[COLUMN_BIAS + i] = reading.measured[i] - reading.unbiased[i];
    /* Under an input delay, the decision for time t rests on an earlier measurement. */
    if (UNEVEN || run->setup.onset)
        read_sensors(&(Sensors){run, t, row + COLUMN_STATE}, 0, &reading);
    copy(row + COLUMN_MEASURED, reading.measured, NX);
}
#endif

NOINLINE void fill_brief_row(Run *run, int step, double t, double *row)
{
    double delays[ROOM(NZ)];
    run->side = middle_of(states_of(run), step);
    row[COLUMN_TIME] = t;
    states_on(run, step, t, row + COLUMN_STATE);
    add_lags(run, t, NZ_READ, row + COLUMN_STATE, delays);
    barrier_values(run->setup.numbers, clock_at(run, t), row + COLUMN_STATE, NULL, row + COLUMN_H);
}

NOINLINE void fill_row(Replay *replay, int step, double t, double *row)
{
    Run *run = &replay->run;
    double *v = row + COLUMN_STATE, *applied = row + COLUMN_APPLIED, terms[ROOM(TERMS)];
    fill_brief_row(run, step, t, row);
    fill_knowledge(replay, fill_command(replay, step, t, row), t, row);
    for (int i = 0; i < NV_READ; i++)
        row[COLUMN_ERROR + i] = row[COLUMN_PREDICTED + i] - v[i];
    actuate(run, t, v, row + COLUMN_COMMAND, applied);
    if (STEPPED)
        recall_previous_of_hold(run);
    law_at(&run->controller, run->setup.numbers, clock_at(run, t), v, terms, row + COLUMN_IDEAL);
    for (int l = 0; l < NU; l++)
        row[COLUMN_DISTURBANCE + l] = applied[l] - row[COLUMN_IDEAL + l];
    /* The history need not follow the model, and a row does not hold every delayed state. */
    if (NZ > NZ_READ || run->side < run->setup.start)
        for (int i = 0; i < NX; i++)
            row[COLUMN_RATE + i] = cubic_slope(states_of(run), step, i, t);
    else
        plant_rates(run->setup.numbers, clock_at(run, t), v, applied, row + COLUMN_RATE);
}

Status replay_rows(const Setup *setup, const double *times, int count, double *rows)
{
    Replay replay;
    begin_replay(&replay, setup);
    for (int k = 0; k < count && is_running(&replay.run); k++, rows += COLUMNS) {
        forget_warm_start(&replay.run.controller); /* a row must not depend on which others are asked for */
        fill_row(&replay, step_at(states_of(&replay.run), times[k]), times[k], rows);
    }
    return replay.run.status;
}

Status replay_brief_rows(const Setup *setup, const double *times, int count, double *rows)
{
    Run run;
    begin_run(&run, setup);
    for (int k = 0; k < count; k++, rows += COLUMNS)
        fill_brief_row(&run, step_at(states_of(&run), times[k]), times[k], rows);
    return run.status;
}

Status replay_anchors(const Setup *setup, int first, int end, double *rows)
{
    Replay replay;
    begin_replay(&replay, setup);
    Spline states = states_of(&replay.run);
    for (int k = first; k < end && is_running(&replay.run); k++, rows += COLUMNS) {
        /* An anchor belongs to the step that it begins, or before a jump to the one that it ends. */
        bool begins_a_step = k <= last_step(states) && knot_time(states, k + 1) > knot_time(states, k);
        int step = begins_a_step ? k : k - 1;
        bool is_kept = setup->exchanges && !setup->period && middle_of(states, step) > setup->onset;
        replay.kept = is_kept ? setup->exchanges + k : NULL;
        fill_row(&replay, step, knot_time(states, k), rows);
    }
    return replay.run.status;
}

Status replay_measurements(const Setup *setup, const double *times, int count, double *measured)
{
    Run run;
    begin_run(&run, setup);
    for (int k = 0; k < count; k++, measured += NX) {
        double x[NX];
        Reading reading;
        states_on(&run, step_at(states_of(&run), times[k]), times[k], x);
        run.side = times[k];
        read_sensors(&(Sensors){&run, times[k], x}, 0, &reading);
        copy(measured, reading.unbiased, NX);
    }
    return run.status;
}

Status replay_hypotheses(const Setup *setup, double t, const double *points, int count, double *states)
{
    if (!ROBUST)
        return (Status){FINE, t};
    Run run;
    begin_run(&run, setup);
    int step = step_at(states_of(&run), t);
    double x[NX], predicted[NV_READ], terms[ROOM(TERMS)];
    run.side = middle_of(states_of(&run), step);
    states_on(&run, step, t, x);
    Sensors sensors = {&run, t, x};
    Reading reading;
    Measurement measurement = measure(&sensors, &reading);
    brief_controller(&run);
    run.controller.known_until = t - setup->onset;
    Search search = {&run.controller, &setup->controller, t, &measurement, .count = 0};
    for (int k = 0; k < count; k++, states += NX, points += setup->controller.axis_count) {
        predict_under(&search, points, search.u, NO_IMPULSE, predicted, terms);
        copy(states, predicted, NX);
    }
    return run.status;
}

Status evaluate_law(const Setup *setup, const double *numbers, const double *points, int count,
                    double *results)
{
    Run run;
    begin_run(&run, setup);
    for (; count--; points += 1 + NV_READ, results += NU + NB) {
        double terms[ROOM(TERMS)];
        law_at(&run.controller, numbers, points[0], points + 1, terms, results);
        barrier_values(numbers, points[0], points + 1, NULL, results + NU);
    }
    return run.status;
}
