#include "simulator/comparison.h"

#include "controller/law.h"
#include "simulator/closed_loop.h"
#include "simulator/past.h"
#include "simulator/replay.h"

/* Two solutions cross now and then. So a gap is remembered for one to two times this share of the run. */
#define MEMORY_OF_A_GAP 0.04
/* It also counts for the anchors before it, by this factor for each. */
#define FORESIGHT_OF_A_GAP 0.5
/* A state that is only the solver's noise has no span worth the name, so this many thresholds are added. */
#define THRESHOLDS_IN_A_SPAN 10
/* An event of one solution may lie this share of the run from that of the other, and so many breakpoints. */
#define SHIFT_OF_EVENT 1e-3
#define NEARBY_JUMPS 4
/* Both may put an event off by up to this many clearances, which their gap would not show, and so may the
 * horizon. */
#define CLEARANCES_OF_EVENT 4

enum { GAP_OF_STATES, FIRST_GAP_OF_H, FIRST_GAP_OF_VARIABLE = 1 + NB, GAP_COLUMNS = 1 + NB + NV_READ };

static void take_envelopes(const double *rows, int count, double *gaps)
{
    for (int b = FIRST_GAP_OF_H; b < GAP_COLUMNS; b++) {
        if (b >= FIRST_GAP_OF_VARIABLE && !READ_BY_BARRIER[b - FIRST_GAP_OF_VARIABLE])
            continue;
        double block_end = 0, in_block = 0, in_block_before = 0;
        for (ptrdiff_t k = 0; k < count; k++) {
            double t = rows[k * COLUMNS + COLUMN_TIME], *gap = gaps + k * GAP_COLUMNS + b;
            if (t > block_end) {
                block_end = t + MEMORY_OF_A_GAP * rows[(count - 1) * (size_t)COLUMNS + COLUMN_TIME];
                in_block_before = in_block;
                in_block = 0;
            }
            in_block = greatest(in_block, *gap);
            *gap = greatest(in_block, in_block_before);
        }
        for (ptrdiff_t k = count - 1; k > 0; k--) {
            double later = gaps[k * GAP_COLUMNS + b], *gap = gaps + (k - 1) * GAP_COLUMNS + b;
            if (isfinite(later))
                *gap = greatest(*gap, FORESIGHT_OF_A_GAP * later);
        }
    }
}

static void add_gaps(const double *row, const double *other_row, double *gap)
{
    for (int i = 0; i < NV_READ; i++)
        gap[FIRST_GAP_OF_VARIABLE + i] += fabs(row[COLUMN_STATE + i] - other_row[COLUMN_STATE + i]);
    for (int b = 0; b < NB; b++) {
        double difference = fabs(row[COLUMN_H + b] - other_row[COLUMN_H + b]);
        gap[FIRST_GAP_OF_H + b] += isnan(difference) ? INFINITY : difference;
    }
}

static double distance_of_rows(const double *row, const double *other_row, const double *per_span)
{
    double distance = 0;
    for (int k = 0; k < NV_READ; k++)
        if (state_of_variable(k) >= 0)
            distance +=
                fabs(row[COLUMN_STATE + k] - other_row[COLUMN_STATE + k]) * per_span[state_of_variable(k)];
    return distance;
}

/* Two solutions have an event at slightly different times, and between those they differ by its whole jump.
 * So a row is compared with either side of a nearby jump of the other solution, if that is more alike. */
static void align_with_events(Run *other, const double *row, const double *per_span, double *other_row)
{
    const Setup *setup = &other->setup;
    double t = row[COLUMN_TIME], reach = SHIFT_OF_EVENT * length_of_run(other);
    double distance = distance_of_rows(row, other_row, per_span);
    double last = setup->anchors[setup->anchor_count - 1].time;
    int next = breakpoint_after(setup->breakpoints, setup->breakpoint_count, t) - setup->breakpoints;
    for (int k = greatest(next - NEARBY_JUMPS, 1); k < least(next + NEARBY_JUMPS, setup->breakpoint_count);
         k++) {
        Breakpoint jump = setup->breakpoints[k];
        if (jump.kind == BEND || fabs(jump.time - t) > reach || jump.time >= last)
            continue;
        for (int is_after = 0; is_after < 2; is_after++) {
            double candidate[COLUMNS], side = is_after ? jump.time : nextafter(jump.time, -INFINITY);
            fill_brief_row(other, step_at(states_of(other), side), jump.time, candidate);
            if (distance_of_rows(row, candidate, per_span) < distance / 2) {
                distance = distance_of_rows(row, candidate, per_span);
                copy(other_row, candidate, COLUMN_H + NB);
            }
        }
    }
}

static bool is_time_of_event(const Setup *setup, double t)
{
    int last = last_until(&setup->occurrences->time, setup->occurrence_count, DOUBLES_IN(Occurrence), t);
    return setup->occurrence_count && setup->occurrences[last].time == t;
}

Status compare_solutions(const Setup *setup, const Setup *second, const double *rows, int count, double *gaps)
{
    Run own, other;
    begin_run(&own, setup);
    begin_run(&other, second);
    double per_span[NX], other_row[COLUMNS], gap_of_states = 0;
    for (int i = 0; i < NX; i++) {
        const Scale *scale = setup->scales.of + i;
        per_span[i] = 1 / (scale->highest - scale->lowest + THRESHOLDS_IN_A_SPAN * threshold_of(scale));
    }
    int cursor = 0;
    for (ptrdiff_t k = 0; k < count; k++) {
        const double *row = rows + k * COLUMNS;
        double t = row[COLUMN_TIME], *gap = gaps + k * GAP_COLUMNS;
        if (t > second->anchors[second->anchor_count - 1].time) {
            fill(gap, GAP_COLUMNS, INFINITY);
            continue;
        }
        bool before_jump = k + 1 < count && row[COLUMNS + COLUMN_TIME] == t;
        int step = step_near(states_of(&other), &cursor, before_jump ? nextafter(t, -INFINITY) : t);
        fill_brief_row(&other, step, t, other_row);
        if (TRIGGERED)
            align_with_events(&other, row, per_span, other_row);
        fill(gap, GAP_COLUMNS, 0);
        add_gaps(row, other_row, gap);
        if (TRIGGERED && (k + 1 == count || (before_jump && is_time_of_event(setup, t)))) {
            double earlier = t - CLEARANCES_OF_EVENT * setup->clearance;
            fill_brief_row(&own, step_at(states_of(&own), earlier), earlier, other_row);
            add_gaps(row, other_row, gap);
        }
        for (int i = 0; i < NX; i++)
            gap_of_states = greatest(gap_of_states, gap[FIRST_GAP_OF_VARIABLE + i] * per_span[i]);
        gap[GAP_OF_STATES] = gap_of_states;
    }
    take_envelopes(rows, count, gaps);
    return (Status){FINE, 0};
}

/* The rates and each h at the variables v: under the input u if one is given, else under the law with no
 * delay. */
static NOINLINE void respond(Run *run, double t, const double *v, const double *u, double *response)
{
    double measured[NV], terms[ROOM(TERMS)], command[ROOM(NU)], applied[ROOM(NU)];
    copy(measured, v, NV);
    biased_states(run->setup.numbers, t, v, NULL, measured);
    if (!u)
        law_at(&run->controller, run->setup.controller.numbers, t, measured, terms, command);
    actuate(run, t, v, u ? u : command, applied);
    plant_rates(run->setup.numbers, t, v, applied, response);
    barrier_values(run->setup.numbers, t, v, NULL, response + NX);
}

/* As if the states had been moved like this throughout each window. */
static void move_windows(const Run *run, double t, const double *v, const double *lengths, double *moved)
{
    double before[ROOM(NW)], after[ROOM(NW)];
    integrands(run->setup.numbers, t, INFINITY, v, NULL, before);
    integrands(run->setup.numbers, t, INFINITY, moved, NULL, after);
    for (int k = 0; k < NZ; k++)
        if (is_window(k))
            moved[NX + k] += lengths[k] * (after[WINDOW_OF_LAG[k]] - before[WINDOW_OF_LAG[k]]);
}

Status probe(const Setup *setup, const double *times, int time_count, const int *states, const double *nudges,
             int state_count, int closed, double *changes)
{
    Run run;
    begin_run(&run, setup);
    for (const double *t = times; t < times + time_count; t++) {
        int step = step_at(states_of(&run), *t);
        double v[NV], moved[NV], delays[ROOM(NZ)], command[ROOM(NU)], before[NX + NB];
        run.side = *t;
        states_on(&run, step, *t, v);
        add_lags(&run, *t, NZ, v, delays);
        if (*t < setup->onset)
            copy(command, history_input(&run, *t), NU);
        else
            commands_on(integrals_of(&run), step, *t, setup->period, command);
        const double *u = closed && *t >= setup->onset ? NULL : command;
        respond(&run, *t, v, u, before);
        for (int n = 0; n < state_count; n++, changes += NX + NB) {
            for (int k = 0; k < NV; k++)
                moved[k] = v[k] + (state_of_variable(k) == states[n] ? nudges[n] : 0);
            move_windows(&run, *t, v, delays, moved);
            respond(&run, *t, moved, u, changes);
            for (int k = 0; k < NX + NB; k++)
                changes[k] -= before[k];
        }
    }
    return (Status){FINE, 0};
}
