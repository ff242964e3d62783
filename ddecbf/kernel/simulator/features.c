#include "simulator/features.h"

#include <stdlib.h>

#include "controller/law.h"
#include "controller/uneven_delays.h"

/* A feature counts if its effect may exceed this many tolerances. The bound on the effect of a smooth
 * term is about 12 times the error estimate of a step, and more where intervals overestimate it. */
#define TOLERANCES_OF_EFFECT 50
/* The same for a value, whether in the past or of a term that is no part of a rate. */
#define TOLERANCES_OF_VALUE 10
/* A term is resolved if it strays from its chord by less than this share of its size. */
#define MOST_SAG 0.1
/* A path is steady if it bends by less than this share of its way. */
#define STEADY 1e-3

/* Whether state i, read with this weight over [from, to], strays from the one cubic that its ends suggest. */
static bool past_strays(Run *run, int *cursor, int i, double from, double to, double weight)
{
    Spline past = states_of(run);
    /* A jump at either end is no part of it. */
    double middle = (from + to) / 2;
    from = towards(from, middle, run->setup.clearance);
    to = towards(to, middle, run->setup.clearance);
    double earlier = least(from, to), later = greatest(from, to);
    int first = step_near(past, cursor, earlier);
    if (last_step(past) - first < 2 || knot_time(past, first + 2) >= later)
        return false; /* the past was solved in steps no shorter than this one */
    int last = step_at(past, nextafter(later, -INFINITY));

    double times[2] = {earlier, least(later, knot_time(past, last + 1))}, values[2], slopes[2];
    for (int end = 0; end < 2; end++) {
        int step = end ? last : first;
        if (knot_time(past, step + 1) == knot_time(past, step))
            return false;
        values[end] = cubic_value(past, step, i, greatest(times[end], knot_time(past, step)));
        slopes[end] = cubic_slope(past, step, i, greatest(times[end], knot_time(past, step)));
    }
    Spline suggested = {times, values, slopes, .stride = 1, .count = 2};
    double allowed = tolerance_of(run->setup.scales.of + i, run->setup.rtol, values[0], values[1], false);
    for (int step = first + 1; step < last; step++) {
        double begin = knot_time(past, step), length = knot_time(past, step + 1) - begin;
        for (double share = 0.25; share < 1 && length > 0; share += 0.5) {
            double time = begin + share * length;
            double stray = fabs(cubic_value(past, step, i, time) - cubic_value(suggested, 0, 0, time));
            if (weight * stray > TOLERANCES_OF_VALUE * allowed)
                return true;
        }
    }
    return false;
}

/* The time from which the ages of a sample's reading count, for the decision on input l. */
static double time_of_reading(const Run *run, const Sample *sample, int l)
{
    double delays[ROOM(NU)];
    if (!UNEVEN)
        return sample->time;
    delays_of_inputs(&run->setup.controller, sample->time, delays);
    return sample->time + sample->exchange.decision.input_delay - delays[l];
}

static bool skips_measurements(Run *run, const Step *step, double first, double last)
{
    for (int i = 0; i < NX; i++) {
        const Latency *latency = run->setup.latencies + i;
        bool read = READ_BY_LAW[i] || run->setup.controller.prediction_length || ROBUST;
        for (int node = 0; read && node < latency->nodes; node++) {
            double from = first - step->begin->exchange.reading.age[i] - latency->delays[node];
            double to = last - step->end->exchange.reading.age[i] - latency->delays[node];
            if (past_strays(run, run->cursors.states + i, i, from, to, latency->weights[node]))
                return true;
        }
    }
    return false;
}

static bool skips_the_past(Run *run, const Step *step)
{
    const Sample *begin = step->begin, *end = step->end;
    for (int k = 0; k < NZ; k++) {
        double from = begin->time - begin->delays[k], to = end->time - end->delays[k];
        if (!is_window(k) && past_strays(run, run->cursors.lags + k, LAGGED_STATE[k], from, to, 1))
            return true;
        for (int i = 0; is_window(k) && i < NX; i++)
            if (READ_BY_INTEGRAND[WINDOW_OF_LAG[k] * NX + i] &&
                past_strays(run, run->cursors.lags + k, i, from, to, 1))
                return true;
    }
    for (int l = 0; end->decided && l < (UNEVEN ? NU : 1); l++)
        if (skips_measurements(run, step, time_of_reading(run, begin, l), time_of_reading(run, end, l)))
            return true;
    return false;
}

static bool skips_an_intervention(const Run *run, const Step *step)
{
    const Settings *settings = &run->setup.controller;
    const Sample *samples[] = {step->begin, step->middle, step->end};
    double margins[3][ROOM(NC)];
    for (int k = 0; k < 3; k++)
        free_margins(settings, settings->numbers, samples[k]->exchange.decision.terms, margins[k]);
    for (int j = 0; j < NC; j++)
        if (dips_below_zero(margins[0][j], 0.5, margins[1][j], margins[2][j]))
            return true;
    return false;
}

static double source_value(const Run *run, const Watch *watch, const Sample *sample, int source)
{
    const Decision *decision = &sample->exchange.decision;
    if (watch->view == LAW_VIEW && source >= 0)
        return decision->predicted[source];
    if (watch->view == LAW_VIEW)
        return UNEVEN ? decision->clock
                      : sample->time - run->setup.onset + run->setup.controller.assumed_input_delay;
    if (watch->view == SENSOR_VIEW)
        return source < 0 ? sample->time - decision->input_delay : sample->exchange.reading.unbiased[source];
    if (source < 0)
        return sample->time;
    return source < NV ? sample->variables[source] : sample->applied[source - NV];
}

/* The state behind a source, or a negative number. */
INLINE int state_of_source(int source)
{
    return source < NV ? state_of_variable(source) : -1;
}

/* The parabola through three values at 0, 1/2 and 1, enclosed from `from` to `to`. */
static Enclosed enclose_parabola(double first, double middle, double last, double from, double to)
{
    double curvature = 2 * ((first - middle) + (last - middle)), slope = last - first - curvature;
    double turn = clamp(curvature ? -slope / (2 * curvature) : from, from, to);
    double at_from = first + from * (slope + from * curvature), at_to = first + to * (slope + to * curvature);
    double at_turn = first + turn * (slope + turn * curvature);
    double slope_from = slope + 2 * curvature * from, slope_to = slope + 2 * curvature * to;
    return (Enclosed){
        {least(least(at_from, at_to), at_turn), greatest(greatest(at_from, at_to), at_turn)},
        {least(slope_from, slope_to), greatest(slope_from, slope_to)},
    };
}

static void run_watch(const Run *run, const Watch *watch, const Scratch *scratch, Enclosed *terms)
{
    const double *numbers = watch->view == LAW_VIEW ? run->setup.controller.numbers : run->setup.numbers;
    run->setup.enclose(watch->program, numbers, &scratch->sources->value, scratch->slots, &terms->value);
}

/* The watched terms over a part of the step, which runs from 0 to 1. */
static void enclose_part(const Run *run, const Watch *watch, const Step *step, double from, double to,
                         const Scratch *scratch, Enclosed *terms)
{
    for (int k = 0; k < watch->source_count; k++) {
        int source = watch->sources[k];
        double first = source_value(run, watch, step->begin, source);
        double middle = source_value(run, watch, step->middle, source);
        double last = source_value(run, watch, step->end, source);
        Enclosed path = enclose_parabola(first, middle, last, from, to);
        int state = state_of_source(source);
        if (state >= 0) {
            path.value.low = with_its_sign(&run->setup.scales, state, path.value.low);
            path.value.high = with_its_sign(&run->setup.scales, state, path.value.high);
        }
        scratch->sources[k] = path;
    }
    run_watch(run, watch, scratch, terms);
}

/* The watched terms at the end of the step, with each variable uncertain by its tolerance. */
static void enclose_blur(const Run *run, const Watch *watch, const Step *step, const Scratch *scratch)
{
    for (int k = 0; k < watch->source_count; k++) {
        int source = watch->sources[k];
        double value = source_value(run, watch, step->end, source), blur = 0;
        if (state_of_source(source) >= 0) {
            const Scale *scale = run->setup.scales.of + state_of_source(source);
            blur = tolerance_of(scale, run->setup.rtol, value, value, false);
            /* A state that moves steadily meets a feature however narrow, and is no noise. */
            double first = source_value(run, watch, step->begin, source);
            double middle = source_value(run, watch, step->middle, source);
            if (fabs(first - 2 * middle + value) < STEADY * fabs(value - first) &&
                fabs(value) > threshold_of(scale))
                blur = 4 * DBL_EPSILON * fabs(value);
        }
        scratch->sources[k] = (Enclosed){{value - blur, value + blur}, {0, 0}};
    }
    run_watch(run, watch, scratch, scratch->blurred);
}

/* Whether all that the term could hide is too small to matter. */
static bool is_harmless(const Run *run, const Step *step, const Enclosed *term, int owner)
{
    double rtol = run->setup.rtol, hidden = sag(term, 1);
    if (owner < 0)
        return hidden <= TOLERANCES_OF_VALUE * rtol * fmax(term->value.low, -term->value.high) ||
               is_straight(term);
    double before = step->begin->variables[owner], after = step->end->variables[owner];
    double allowed = tolerance_of(run->setup.scales.of + owner, rtol, before, after, false);
    return step->length * hidden <= TOLERANCES_OF_EFFECT * allowed || is_straight(term);
}

static bool watch_finds_a_feature(const Run *run, const Watch *watch, const Step *step,
                                  const Scratch *scratch)
{
    /* A kink on which the step begins or ends is no part of it, however the time is rounded. */
    double margin = (run->setup.clearance + 64 * DBL_EPSILON * length_of_run(run)) / step->length;
    bool halved = false, blurred = false;
    enclose_part(run, watch, step, margin, 1 - margin, scratch, scratch->whole);
    for (int k = 0; k < watch->program->output_count / 2; k++) {
        if (is_harmless(run, step, scratch->whole + k, watch->owners[k]))
            continue;
        if (!halved) {
            enclose_part(run, watch, step, margin, 0.5, scratch, scratch->left);
            enclose_part(run, watch, step, 0.5, 1 - margin, scratch, scratch->right);
            halved = true;
        }
        const Enclosed *term = scratch->whole + k;
        /* Error control resolves a smooth term of a rate. Any other term must be resolved here. */
        bool resolved =
            watch->owners[k] >= 0 || sag(term, 1) <= MOST_SAG * fmax(-term->value.low, term->value.high);
        if (resolved && narrows(term, scratch->left + k, scratch->right + k, 1))
            continue;
        if (!blurred) {
            enclose_blur(run, watch, step, scratch);
            blurred = true;
        }
        /* No shorter step resolves what the solver's own error causes. */
        if (!(sag(term, 1) <= scratch->blurred[k].value.high - scratch->blurred[k].value.low))
            return true;
    }
    return false;
}

bool passes_over_a_feature(Run *run, const Step *step, const Scratch *scratch)
{
    if (skips_the_past(run, step) || (NC && step->end->decided && skips_an_intervention(run, step)))
        return true;
    for (int k = 0; WATCHED && k < run->setup.watch_count; k++) {
        const Watch *watch = run->setup.watches + k;
        if ((watch->view == PLANT_VIEW || step->end->decided) &&
            watch_finds_a_feature(run, watch, step, scratch))
            return true;
    }
    return false;
}

bool allocate_scratch(const Setup *setup, Scratch *scratch)
{
    size_t most = 0; /* a program has at least as many steps as it has sources or terms */
    for (int k = 0; k < setup->watch_count; k++) {
        const Program *program = setup->watches[k].program;
        most = fmax(most, program->step_count + program->output_count);
    }
    Enclosed *memory = most ? malloc(6 * most * sizeof(Enclosed)) : NULL;
    scratch->sources = memory;
    if (!memory)
        return !most;
    scratch->whole = memory + most;
    scratch->left = memory + 2 * most;
    scratch->right = memory + 3 * most;
    scratch->blurred = memory + 4 * most;
    scratch->slots = &memory[5 * most].value;
    return true;
}

void free_scratch(Scratch *scratch)
{
    free(scratch->sources);
}
