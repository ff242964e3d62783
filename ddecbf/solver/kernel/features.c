/* Whether a step has passed over a short feature that none of its evaluations saw: in the past that it
 * reads, in a term of the equations, or in the action of the filter. */

/* The three evaluations of a step that are looked at. */
typedef struct {
    const Sample *begin, *middle, *end;
    double length;
} Step;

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
    /* A jump at either end is no part of it. */
    double middle = (from + to) / 2;
    from = towards(run, from, middle);
    to = towards(run, to, middle);
    const anchor *first = step_near(run, cursor, least(from, to));
    if (last_step(run) - first < 2 || first[2].time >= greatest(from, to))
        return false; /* the past was solved in steps no shorter than this one */
    const anchor *last = step_at(run, nextafter(greatest(from, to), -INFINITY));
    anchor ends[2];
    ends[0].time = least(from, to);
    ends[1].time = least(greatest(from, to), last[1].time);
    for (int side = 0; side < 2; side++) {
        const anchor *step = side ? last : first;
        if (step[1].time == step->time)
            return false;
        ends[side].state[i] = cubic_value(step, i, greatest(ends[side].time, step->time));
        ends[side].diff[i] = cubic_slope(step, i, greatest(ends[side].time, step->time));
    }
    const Scale *scale = run->setup.scales + i;
    double allowed = tolerance(scale, run->setup.rtol, ends[0].state[i], ends[1].state[i], false);
    for (const anchor *step = first + 1; step < last; step++)
        for (double share = 0.25; share < 1 && step[1].time > step->time; share += 0.5) {
            double time = step->time + share * (step[1].time - step->time);
            double stray = fabs(cubic_value(step, i, time) - cubic_value(ends, i, time));
            if (weight * stray > TOLERANCES_OF_VALUE * allowed)
                return true;
        }
    return false;
}

static bool skips_the_past(Run *run, const Step *step)
{
    const Sample *begin = step->begin, *end = step->end;
    for (int k = 0; k < NZ; k++) {
        double from = begin->time - begin->delays[k], to = end->time - end->delays[k];
        if (past_strays(run, run->cursors.lags + k, LAGGED_STATE[k], from, to, 1))
            return true;
    }
    for (int i = 0; end->decided && i < NX; i++) {
        const Latency *latency = run->setup.latencies + i;
        bool read = READ_BY_LAW[i] || run->setup.lookback || ROBUST;
        for (int node = 0; read && node < latency->nodes; node++) {
            double from = begin->time - begin->decision.age[i] - latency->delays[node];
            double to = end->time - end->decision.age[i] - latency->delays[node];
            if (past_strays(run, run->cursors.states + i, i, from, to, latency->weights[node]))
                return true;
        }
    }
    return false;
}

static bool skips_an_intervention(const Run *run, const Step *step)
{
    const Sample *samples[] = {step->begin, step->middle, step->end};
    double margins[3][ROOM(NC)];
    for (int k = 0; k < 3; k++)
        free_margins(run, run->setup.believed, samples[k]->decision.terms, margins[k]);
    for (int j = 0; j < NC; j++)
        if (dips_below_zero(margins[0][j], 0.5, margins[1][j], margins[2][j]))
            return true;
    return false;
}

static double source_value(const Run *run, const Watch *watch, const Sample *sample, int source)
{
    if (watch->view == LAW_VIEW)
        return source < 0 ? sample->time - run->setup.onset + run->setup.assumed_input_delay
                          : sample->decision.predicted[source];
    if (watch->view == REPORT_VIEW)
        return source < 0 ? sample->time - run->setup.onset : sample->decision.raw[source];
    return source < 0 ? sample->time : source < NV ? sample->variables[source] : sample->applied[source - NV];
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

/* Room for the interpreter, which `loop_march` allocates. */
typedef struct {
    Enclosed *sources, *whole, *left, *right, *blurred;
    Interval *slots;
} Scratch;

static void run_watch(const Run *run, const Watch *watch, const Scratch *scratch, Enclosed *terms)
{
    void (*enclose)(const Program *, const double *, const void *, Interval *, void *) = run->setup.enclose;
    const double *numbers = watch->view == LAW_VIEW ? run->setup.believed : run->setup.plant;
    enclose(watch->program, numbers, scratch->sources, scratch->slots, terms);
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
        if (source >= 0 && source < NV && state_of_variable(source) >= 0) {
            int i = state_of_variable(source);
            path.value =
                (Interval){with_its_sign(run, i, path.value.low), with_its_sign(run, i, path.value.high)};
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
        if (source >= 0 && source < NV && state_of_variable(source) >= 0) {
            const Scale *scale = run->setup.scales + state_of_variable(source);
            blur = tolerance(scale, run->setup.rtol, value, value, false);
            /* A state that moves steadily meets a feature however narrow, and is no noise. */
            double first = source_value(run, watch, step->begin, source);
            double middle = source_value(run, watch, step->middle, source);
            if (fabs(first - 2 * middle + value) < STEADY * fabs(value - first) &&
                fabs(value) > floor_of(scale))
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
    double allowed = tolerance(run->setup.scales + owner, rtol, before, after, false);
    return step->length * hidden <= TOLERANCES_OF_EFFECT * allowed || is_straight(term);
}

static bool watch_finds_a_feature(const Run *run, const Watch *watch, const Step *step,
                                  const Scratch *scratch)
{
    /* A kink on which the step begins or ends is no part of it, however the time is rounded. */
    double margin =
        (run->setup.clearance + 64 * DBL_EPSILON * (run->setup.horizon - run->setup.start)) / step->length;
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

static bool passes_over_a_feature(Run *run, const Step *step, const Scratch *scratch)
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

static bool allocate_scratch(const Setup *setup, Scratch *scratch)
{
    size_t most = 0; /* a program has at least as many steps as it has sources or terms */
    for (int k = 0; k < setup->watch_count; k++) {
        const Program *program = setup->watches[k].program;
        most = fmax(most, program->step_count + program->output_count);
    }
    Enclosed *memory = most ? malloc(6 * most * sizeof(Enclosed)) : NULL;
    *scratch = (Scratch){memory};
    if (memory)
        *scratch = (Scratch){
            memory,
            memory + most,
            memory + 2 * most,
            memory + 3 * most,
            memory + 4 * most,
            (Interval *)(memory + 5 * most),
        };
    return memory || !most;
}
