#include "simulator/plant_events.h"

#include <string.h>

#include "simulator/past.h"

static void states_on_last_step(void *context, double t, double *v)
{
    const Run *run = context;
    states_on(run, last_step(states_of(run)), t, v);
}

/* Only at the ends of a step can the clock stand on a jump. */
static double add_lags_of_plant(void *context, double t, double *v)
{
    Run *run = context;
    Spline states = states_of(run);
    double delays[ROOM(NZ)], side = run->side;
    if (t > knot_time(states, last_step(states)) && t < knot_time(states, last_step(states) + 1))
        run->side = t;
    add_lags(run, t, NZ, v, delays);
    double clock = clock_at(run, t);
    run->side = side;
    return clock;
}

static Path path_of_plant(Run *run)
{
    return (Path){&run->setup.controller, run->setup.numbers, INFINITY,
                  states_on_last_step,    add_lags_of_plant,  run};
}

bool has_room_for_events(const Setup *setup)
{
    return setup->breakpoint_count + 1 + setup->propagated_count <= setup->breakpoint_room &&
           setup->occurrence_count + MOST_EVENTS_AT_ONCE <= setup->occurrence_room;
}

/* One that lies within half the clearance of another joins that. */
static void add_breakpoint(Setup *setup, Breakpoint added)
{
    double nearness = setup->clearance / 2;
    int place = breakpoint_after(setup->breakpoints, setup->breakpoint_count, added.time - nearness) -
                setup->breakpoints;
    if (place == setup->breakpoint_count)
        return;
    Breakpoint *later = setup->breakpoints + place;
    if (later->time <= added.time + nearness) {
        later->kind = greatest(later->kind, added.kind);
        return;
    }
    memmove(later + 1, later, (setup->breakpoint_count++ - place) * sizeof(Breakpoint));
    *later = added;
}

static void cut_last_step(Run *run, double t)
{
    Spline whole = spline_of(run->setup.anchors, run->setup.anchor_count, 0);
    Anchor cut = {.time = t};
    for (int i = 0; i < DIMENSION; i++) {
        cut.state[i] = cubic_value(whole, last_step(whole), i, t);
        cut.diff[i] = cubic_slope(whole, last_step(whole), i, t);
    }
    /* The slope of a cubic would blur the value of a held input. */
    Anchor *end = run->setup.anchors + run->setup.anchor_count - 1;
    for (int i = NX; i < DIMENSION; i++)
        cut.diff[i] = end[-1].diff[i] == end->diff[i] && run->setup.period ? end->diff[i] : cut.diff[i];
    *end = cut;
}

/* A rebound that is lost in rounding never makes its inequality false, so the ball would fall through its
 * floor. */
static void check_rebounds(Run *run, EventMemory *memory, double t, double *v)
{
    Path path = path_of_plant(run);
    double margins[ROOM(EVENTS)];
    for (int e = 0; e < EVENTS; e++) {
        memory->rebounds[e] &= memory->holds[e];
        if (!memory->rebounds[e])
            continue;
        margins_of_events(&path, t, v, margins);
        if (margins[e] > memory->depths[e])
            fail(&run->status, PILED_UP, memory->recurrences[e].last);
    }
}

NOINLINE void note_rebounds(Run *run, EventMemory *memory)
{
    Path path = path_of_plant(run);
    const Anchor *after = run->setup.anchors + run->setup.anchor_count - 1;
    double t = after->time, v[NV], before[ROOM(EVENTS)], later[ROOM(EVENTS)];
    copy(v, after[-1].state, NX);
    margins_of_events(&path, t, v, before);
    copy(v, after->state, NX);
    margins_of_events(&path, t, v, memory->depths);
    for (int e = 0; e < EVENTS; e++) {
        bool has_happened = memory->recurrences[e].count && memory->recurrences[e].last == t;
        bool is_on_threshold =
            has_happened && READS_STATES_ALONE[e] && memory->holds[e] && memory->depths[e] <= before[e];
        later[e] = memory->depths[e];
        /* Along the tangent, as far as it takes to change the margin. */
        for (double step = run->setup.clearance; is_on_threshold && step < length_of_run(run); step *= 16) {
            for (int i = 0; i < NX; i++)
                v[i] = after->state[i] + step * after->diff[i];
            margins_of_events(&path, t, v, later);
            if (later[e] != memory->depths[e])
                break;
        }
        memory->rebounds[e] = is_on_threshold && later[e] < memory->depths[e];
    }
}

/* An event that is due at the end of a step but for rounding happens there, and so before an update. */
static void draw_in_event(Run *run, const EventMemory *memory)
{
    Path path = path_of_plant(run);
    Anchor *end = run->setup.anchors + run->setup.anchor_count - 1;
    double lead = 1.5 * run->setup.clearance, v[NV];
    bool holds[ROOM(EVENTS)];
    for (int i = 0; i < NX; i++)
        v[i] = with_its_sign(&run->setup.scales, i, end->state[i] + lead * end->diff[i]);
    test_inequalities(&path, end->time + lead, v, holds);
    for (int e = 0; e < EVENTS; e++)
        if (holds[e] && !memory->holds[e]) {
            copy(end->state, v, NX);
            add_breakpoint(&run->setup, (Breakpoint){end->time, JUMP});
        }
}

NOINLINE bool end_step_at_event(Run *run, EventMemory *memory, int next)
{
    Setup *setup = &run->setup;
    Path path = path_of_plant(run);
    double from = setup->anchors[setup->anchor_count - 2].time,
           to = setup->anchors[setup->anchor_count - 1].time;
    double v[NV];
    Bracket found = {to, to};
    bool happens = locate_event(&path, from, to, &found);
    states_on_last_step(run, found.outside, v);
    test_inequalities(&path, found.outside, v, memory->holds);
    if (!happens) {
        check_rebounds(run, memory, to, v);
        draw_in_event(run, memory);
        return false;
    }

    double t = least(greatest(found.inside, from + setup->clearance), to);
    if (to == setup->breakpoints[next].time && to - t <= setup->clearance / 2)
        t = to;
    add_breakpoint(setup, (Breakpoint){t, JUMP});
    if (t < to)
        cut_last_step(run, t);
    return t < to;
}

NOINLINE bool apply_plant_events(Run *run, EventMemory *memory, Anchor *anchor)
{
    Setup *setup = &run->setup;
    Path path = path_of_plant(run);
    double t = anchor->time, v[NV];
    copy(v, anchor->state, NX);
    if (!memory->has_begun) {
        memory->has_begun = true;
        memory->applied_until = -INFINITY;
        test_inequalities(&path, t, v, memory->holds);
    }
    Interval due = {memory->applied_until, t + setup->clearance / 2};
    int fired[MOST_EVENTS_AT_ONCE], count = apply_events(&path, t, due, memory->holds, v, fired);
    memory->applied_until = due.high;
    copy(anchor->state, v, NX);

    for (int k = 0; k < (count < 0 ? -count : count) && is_running(run); k++) {
        int e = fired[k];
        setup->occurrences[setup->occurrence_count++] = (Occurrence){t, e};
        bool never_ends = count < 0 && k == -count - 1;
        if (never_ends || (IS_TRIGGERED[e] && piles_up(path.settings, memory->recurrences + e, t)))
            fail(&run->status, PILED_UP, t);
    }
    if (count && !all_finite(v, NX))
        fail(&run->status, BAD_RESET, t);
    for (int k = 0; count && k < setup->propagated_count; k++)
        add_breakpoint(setup, (Breakpoint){t + setup->propagated[k].time, setup->propagated[k].kind});
    return count;
}
