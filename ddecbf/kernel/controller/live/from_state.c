#include "controller/live/from_state.h"

#include "controller/dense_output.h"
#include "controller/live/stored_commands.h"
#include "controller/uneven_delays.h"

/* A full store drops at most this share of its rows, so that a measurement may be older than any so far. */
#define SHARE_DROPPED 0.25

/* The settings for one measurement. They point into this structure. */
typedef struct {
    Settings settings;
    Axis axes[MOST_AXES];
    Proof proof;
    Backup backup;
} OwnSettings;

static void set_measurement_delay(OwnSettings *own, Interval delay)
{
    Settings *settings = &own->settings;
    const Axis *axes = settings->axes;
    int count = 0;
    settings->prediction_length = midpoint(delay) + settings->assumed_input_delay;
    if (delay.low < delay.high)
        own->axes[count++] = (Axis){delay.low, delay.high, MEASUREMENT_DELAY, 0};
    for (int k = 0; k < settings->axis_count; k++)
        if (axes[k].role != MEASUREMENT_DELAY)
            own->axes[count++] = axes[k];
    settings->axes = own->axes;
    settings->axis_count = count;
    const Proof **proof = &settings->proof;
    if (settings->backup) {
        own->backup = *settings->backup;
        settings->backup = &own->backup;
        proof = &own->backup.proof;
    }
    if (*proof) {
        own->proof = **proof;
        own->proof.measurement_delay = delay;
        *proof = &own->proof;
    }
}

INLINE Interval delay_of(const FromState *live, const StateMemory *memory, double time)
{
    Interval delay = memory->is_stamped ? live->delay_if_fresh : live->delay;
    double waited = live->predicts ? greatest(time - memory->arrived, 0) : 0;
    return (Interval){delay.low + waited, delay.high + waited};
}

static double longest_prediction_with(const Settings *settings, Interval delay)
{
    double input_delay = settings->assumed_input_delay;
    for (int k = 0; k < settings->axis_count; k++)
        if (settings->axes[k].role == INPUT_DELAY)
            input_delay = settings->axes[k].high;
    /* A prediction for a fast input begins among older commands of a slow one. */
    return delay.high + input_delay + (UNEVEN ? input_delay : 0);
}

/* A measurement is from after an event of its time, and an event comes before an update. So that rounding
 * decides neither for an inequality, the prediction begins with the states of a moment later. */
static void move_past_ties(Controller *controller, double t, const Command *commands, int count,
                           Measurement *measurement, double *states)
{
    const Settings *settings = &controller->settings;
    Prediction prediction = begin_prediction(controller, t, settings->prediction_length, measurement);
    double v[NV], rates[NX], lead = nudge_of_events(controller, t);
    copy(v, measurement->states, NX);
    add_predicted_lags(&prediction, prediction.begin, NZ, v);
    predicted_rates(&prediction, prediction.begin, v, command_at(commands, count, prediction.begin)->u,
                    rates);
    for (int i = 0; i < NX; i++)
        states[i] = v[i] + (isfinite(rates[i]) ? lead * rates[i] : 0);
    measurement->states = states;
    ((MeasuredPast *)measurement->source)->lead = lead;
}

/* Decides from the memory as it will be. It changes nothing but the plan. */
static enum Outcome decide_live(const FromState *live, const StateMemory *memory, const Command *last,
                                double time, int given, Decision *decision)
{
    Interval delay = delay_of(live, memory, time);
    double t = time + live->settings->onset, since = t - longest_prediction_with(live->settings, delay);
    if (since < live->commands->time && live->commands->time > live->settings->onset)
        return TOO_OLD;

    OwnSettings own;
    own.settings = *live->settings;
    if (delay.low != live->delay.low || delay.high != live->delay.high)
        set_measurement_delay(&own, delay);
    if (memory->is_stamped)
        own.settings.delay_ratio = 1;
    if (memory->progress.follows_commands)
        own.settings.assumed_before_control = own.settings.assumed_under_control = COMMAND;
    Status status = {0};
    Controller controller;
    begin_controller(&controller, &own.settings, &status);
    controller.side = INFINITY;
    controller.plan = live->plan;
    controller.pool = live->pool;
    controller.nominal = given & WITH_NOMINAL ? live->call->nominal : NULL;
    controller.last_input = last->u;

    double ages[NX], states[NX];
    fill(ages, NX, midpoint(delay) + own.settings.onset);
    MeasuredPast past = {live->measured, memory->measured_count, 0};
    Measurement measurement = {memory->latest, interpolated_state, interpolated_rate, &past, ages};
    if (TRIGGERED && live->predicts)
        move_past_ties(&controller, t, live->commands, memory->command_count, &measurement, states);
    const Command *first = command_at(live->commands, memory->command_count, since - own.settings.period);
    Commands commands = {first, last, live->commands + memory->command_count - first};
    if (!(UNEVEN ? decide_for_each_delay(&controller, commands, time, &measurement, decision)
                 : decide_for_one_delay(&controller, commands, t, &measurement, decision)))
        return NO_MEMORY;
    if (!all_finite(decision->u, NU))
        fail(&status, BAD_INPUT, t);
    return status.outcome;
}

/* The same, with the plan as it was if that fails. */
static enum Outcome decide_or_undo(const FromState *live, const StateMemory *memory, const Command *last,
                                   double time, int given, Decision *decision)
{
    if (!NM)
        return decide_live(live, memory, last, time, given, decision);
    Plan *saved = allocate(live->pool, size_of_plan(live->plan->count));
    if (!saved)
        return NO_MEMORY;
    copy_plan(saved, live->plan);
    if (!same_point(last->u, live->commands[memory->command_count - 1].u, NU))
        abandon_plan(live->plan);
    abandon_plan_if_missed(live->settings, live->plan, &memory->progress, time);
    enum Outcome outcome = decide_live(live, memory, last, time, given, decision);
    if (outcome != FINE)
        copy_plan(live->plan, saved);
    release(live->pool, saved);
    return outcome;
}

/* How many of `count` rows to drop once another is added, so that there is room for the next. Those from the
 * time `since` on are needed. Returns -1 if that leaves no room. */
static int rows_to_drop(const double *rows, int width, int count, int room, double since)
{
    if (count + 1 < room)
        return 0;
    int dropped = count ? least(last_until(rows, count, width, since), ceil(SHARE_DROPPED * room)) : 0;
    return dropped ? dropped : -1;
}

static void take_measurement(const FromState *live, double time, int given, StateMemory *memory)
{
    copy(memory->latest, live->call->measured, NX);
    memory->is_new = true;
    memory->is_stamped = (given & WITH_STAMP) != 0;
    memory->arrived = memory->is_stamped ? live->call->about : time;
}

/* The row of the latest measurement, and its place. It displaces those about the same time or a later one. */
static int place_of_measurement(const FromState *live, const StateMemory *memory, Measured *row)
{
    row->time =
        memory->arrived - (memory->is_stamped ? 0 : midpoint(live->delay) - midpoint(live->delay_if_fresh));
    copy(row->states, memory->latest, NX);
    double earlier = row->time - ROUNDING_OF_CALLS * (fabs(row->time) + live->longest_lag);
    return count_until(&live->measured->time, memory->measured_count, DOUBLES_IN(Measured), earlier);
}

static void reply_with_history(const FromState *live, const StateMemory *memory, double time)
{
    const Settings *settings = live->settings;
    *live->reply = (Reply){.time = time};
    for (int l = 0; l < NU; l++) {
        double arrival = UNEVEN ? arrival_of(settings, l, time) + nearness_of_commands(settings, time)
                                : time + settings->onset;
        live->reply->u[l] = command_at(settings->history, settings->history_count, arrival)->u[l];
    }
    copy(live->reply->predicted, memory->latest, NX);
}

/* A barrier's condition keeps its limit only from where each lower order of its HOCBF is non-negative. */
static void check_start(const Settings *settings, const Decision *decision, Reply *reply)
{
    double orders[ROOM(NH)] = {0};
    lower_orders(settings->numbers, decision->clock, reply->time, decision->predicted, NULL, orders);
    for (int k = NH - 1; k >= 0; k--)
        if (orders[k] < 0) {
            reply->negative_order = orders[k];
            reply->place_of_order = k;
        }
}

static void reply_with_decision(const FromState *live, const Decision *decision, double time, bool is_new)
{
    Reply *reply = live->reply;
    reply->time = time;
    reply->standing = decision->standing;
    reply->negative_order = 0;
    copy(reply->u, decision->u, NU);
    copy(reply->predicted, decision->predicted, NX);
    complete_reply(live->settings, &live->memory->progress, decision->terms, live->plan, reply);
    /* Without a predictor, nothing makes up for a measurement that has been acted on already. */
    reply->is_late = reply->is_late || !(live->predicts || is_new);
}

int call_from_state(FromState *live, double time, int given)
{
    const Settings *settings = live->settings;
    enum Outcome outcome = check_call(settings, &live->memory->progress, live->call, time, given,
                                      live->last_time, ROUNDING_OF_CALLS * fabs(time));
    if (outcome != FINE)
        return outcome;
    if (!(given & WITH_MEASUREMENT) && live->memory->arrived == -INFINITY)
        return BAD_MEASUREMENT;

    StateMemory memory = *live->memory;
    Measured row, displaced = {0};
    memory.progress.last_call = time;
    if (given & WITH_MEASUREMENT)
        take_measurement(live, time, given, &memory);
    Interval delays = interval_hull(live->delay, delay_of(live, &memory, time));
    double since = time - longest_prediction_with(settings, delays) - settings->period;
    int place = NZ ? place_of_measurement(live, &memory, &row) : 0;
    int old_commands = rows_to_drop(&live->commands->time, DOUBLES_IN(Command), memory.command_count,
                                    live->command_room, since + settings->onset);
    int old_measured = NZ ? rows_to_drop(&live->measured->time, DOUBLES_IN(Measured), place,
                                         live->measured_room, since - live->longest_lag)
                          : 0;
    if (old_commands < 0 || old_measured < 0)
        return STORE_FULL;
    if (NZ) {
        memory.measured_count = place + 1;
        displaced = live->measured[place];
        live->measured[place] = row;
    }
    if (!asks_for_input(time, given)) {
        if (!(given & ONLY_TELLING))
            reply_with_history(live, &memory, time);
        drop_rows(&live->measured->time, DOUBLES_IN(Measured), &memory.measured_count, old_measured);
        *live->memory = memory;
        return FINE;
    }

    Command *last = live->commands + memory.command_count - 1;
    Command applied = command_of(last->time, given & WITH_APPLIED ? live->call->applied : last->u);
    bool was_overridden = !same_point(applied.u, last->u, NU);
    if (was_overridden || leaves_the_law(settings, &memory.progress, time, given))
        memory.progress.follows_commands = true;
    Decision decision;
    outcome = decide_or_undo(live, &memory, &applied, time, given, &decision);
    if (outcome != FINE) {
        if (NZ)
            live->measured[place] = displaced;
        return outcome;
    }
    reply_with_decision(live, &decision, time, memory.is_new);
    if (was_overridden || live->reply->is_late || memory.progress.last_command == -INFINITY)
        check_start(settings, &decision, live->reply);
    *last = applied;
    /* A first call at zero leaves the history's input no time. */
    memory.command_count += time + settings->onset > last->time;
    live->commands[memory.command_count - 1] = command_of(time + settings->onset, decision.u);
    memory.progress.last_command = time;
    memory.is_new = false;
    drop_rows(&live->commands->time, DOUBLES_IN(Command), &memory.command_count, old_commands);
    drop_rows(&live->measured->time, DOUBLES_IN(Measured), &memory.measured_count, old_measured);
    *live->memory = memory;
    return outcome_of_reply(live->reply, live->plan);
}
