#include "controller/robust/axis_breakpoints.h"

#include <string.h>

/* The times that the conditions of a hypothesis depend on: those of the model at which its prediction
 * begins and ends, and those at which each delayed state is then read, from the prediction or from the
 * measurements. `shift` leads from the time of the commands to that of the model. */
typedef struct {
    double begin, end, predicted[ROOM(NZ)], measured[ROOM(NZ)], shift;
} Clocks;

static Clocks clocks_at(const Search *search, const double *at)
{
    const Measurement *measurement = search->measurement;
    Candidate candidate;
    candidate_at(search->settings, at, &candidate);
    double now = search->t - search->settings->onset, delays[ROOM(NZ)];
    double length = candidate.measurement_delay + candidate.input_delay;
    Clocks clocks = {
        .begin = now - candidate.measurement_delay,
        .end = now + candidate.input_delay + candidate.held_for,
        .shift = candidate.input_delay - search->settings->onset,
    };
    double known_until = search->controller->known_until;
    double at_rest[NV];
    for (int k = 0; k < NV; k++)
        at_rest[k] = state_of_variable(k) < 0 ? 0 : measurement->states[state_of_variable(k)];
    model_delays(candidate.numbers, clocks.end, known_until, at_rest, NULL, delays);
    for (int k = 0; k < NZ; k++) {
        clocks.predicted[k] = search->t + candidate.held_for - delays[k];
        clocks.measured[k] = clocks.predicted[k] + length - measurement->ages[LAGGED_STATE[k]];
    }
    return clocks;
}

/* Adds the place at which a clock that runs from `from` to `to` along the line shows a time. */
static void add_time(const Settings *settings, double from, double to, double time, AxisBreakpoints *found)
{
    double place = (time - from) / (to - from);
    if (!(place >= 0 && place <= 1) || found->count == MOST_AXIS_BREAKPOINTS)
        return;
    int before = count_until(found->places, found->count, 1, place);
    memmove(found->places + before + 1, found->places + before, (found->count - before) * sizeof(double));
    found->places[before] = place;
    found->count++;
    found->inset = greatest(found->inset, 4 * settings->clearance / fabs(to - from));
}

/* The same for each breakpoint of the model, or for an even choice of them. */
static void add_model_breakpoints(const Settings *settings, double from, double to, AxisBreakpoints *found)
{
    int first = count_until(settings->breakpoints, settings->breakpoint_count, 1, least(from, to));
    int end = count_until(settings->breakpoints, settings->breakpoint_count, 1, greatest(from, to));
    for (int k = first; k < end; k += 1 + 2 * (end - first) / MOST_AXIS_BREAKPOINTS)
        add_time(settings, from, to, settings->breakpoints[k], found);
}

/* The same for each time at which the rates jump with the commands. One that is within rounding of an end of
 * the line counts too. */
static void add_command_jumps(const Controller *controller, double from, double to, AxisBreakpoints *found)
{
    const Settings *settings = &controller->settings;
    const CommandRecord *record = &controller->commands;
    double low = least(from, to), high = greatest(from, to), near = 2 * settings->clearance;
    if (high - low <= near)
        return;
    for (int k = 0; k < settings->history_count; k++) {
        double time = k ? settings->history[k].time : settings->start;
        if (time > low - near && time < high + near)
            add_time(settings, from, to, clamp(time, low, high), found);
    }
    const Breakpoint *next = breakpoint_after(record->breakpoints, record->breakpoint_count, low - near);
    for (; next < record->breakpoints + record->breakpoint_count && next->time < high + near; next++)
        if (next->time >= settings->onset && next->kind == (settings->period ? UPDATE : JUMP))
            add_time(settings, from, to, clamp(next->time, low, high), found);
}

void find_axis_breakpoints(const Search *search, int axis, const double *through, AxisBreakpoints *found)
{
    const Settings *settings = search->settings;
    found->count = found->inset = 0;
    if (!NZ && !settings->breakpoint_count)
        return;
    double at[MOST_AXES];
    copy(at, through, MOST_AXES);
    at[axis] = 0;
    Clocks first = clocks_at(search, at);
    at[axis] = 1;
    Clocks last = clocks_at(search, at);
    for (int k = 0; k < NZ; k++) {
        /* How far into the prediction it is read, at each end of the line. */
        double from = first.predicted[k] + first.shift - first.begin;
        double to = last.predicted[k] + last.shift - last.begin;
        add_time(settings, from, to, 0, found);
        if (from > 0 || to > 0) {
            add_command_jumps(search->controller, first.predicted[k], last.predicted[k], found);
            add_model_breakpoints(settings, first.predicted[k] + first.shift, last.predicted[k] + last.shift,
                                  found);
        }
        if (from <= 0 || to <= 0) {
            add_command_jumps(search->controller, first.measured[k], last.measured[k], found);
            add_model_breakpoints(settings, first.measured[k], last.measured[k], found);
        }
    }
    add_model_breakpoints(settings, first.begin, last.begin, found);
}
