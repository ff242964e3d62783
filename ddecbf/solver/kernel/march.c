/* Drives jitcdde's stepper from stop to stop. jitcdde takes each Bogacki-Shampine step and estimates its
 * error. The choice of the next one is made here, since a loop in Python would cost more than the steps. */

/* The control of the step follows jitcdde's defaults. */
#define SAFETY 0.9
#define MIN_FACTOR 0.2
#define MAX_FACTOR 5
#define ERROR_TO_REJECT 1.1
#define ERROR_TO_LENGTHEN 0.5
/* A step that reads its own result is repeated until it settles, unless one this many times shorter need not.
 */
#define MOST_REPEATS 10
#define WORTH_REPEATING 3
/* Shares of the run's length: the shortest step, one that is tried no shorter after a fault or a
 * feature, and one that counts as tiny for the tolerance. */
#define SHORTEST_STEP 1e-15
#define SHORTEST_RETRY 1e-12
#define TINY_STEP 1e-9
#define FIRST_STEP 0.01 /* of the longest */
/* A value is sunk below this share of its floor. */
#define SUNK 0.1
/* For the budget, this many steps of the predictor count as one of the loop. */
#define PREDICTOR_STEPS_PER_STEP 200
/* The pace is reviewed this often within the budget. The run has stalled if it would need this many budgets.
 */
#define REVIEWS 20
#define HOPELESS_BUDGETS 1000
/* Python sees Ctrl-C only between two calls. */
#define SECONDS_PER_CALL 0.05
#define TRIES_PER_CLOCK_READING 16

enum { AT_BEGIN, AT_HALF, AT_THREE_QUARTERS, AT_END, SAMPLES };

/* What lasts from one call to the next. */
typedef struct {
    Run run;
    dde_integrator integrator;
    Sample samples[SAMPLES]; /* the evaluations of the present step */
    double lost[NX]; /* what rounding has taken from each state so far */
    double wanted_step;
    double reviewed_time, reviewed_effort;
    int stops_passed;
} March;

EXPORT void loop_sizes(int *sizes)
{
    sizes[0] = NUMBERS;
    sizes[1] = sizeof(anchor) / sizeof(double);
    sizes[2] = sizeof(Decision) / sizeof(double);
    sizes[3] = sizeof(March) / sizeof(double) + 1;
}

static double seconds_now(void)
{
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

INLINE double length_of_run(const Run *run)
{
    return run->setup.horizon - run->setup.start;
}

/* Makes the last anchor the present one. It forgets a step that was tried from there. */
static void drop_attempt(March *march)
{
    march->integrator.last_anchor = march->integrator.current;
    march->run.setup.anchor_count = march->integrator.current - anchors_of(&march->run) + 1;
    march->run.settled_until = march->integrator.current->time;
}

static void call_stepper(March *march, double step)
{
    Run *run = &march->run;
    run->next_sample = march->samples + AT_HALF;
    run->read_beyond = 0;
    get_next_step(&march->integrator, &step);
    run->setup.anchor_count = march->integrator.last_anchor - anchors_of(run) + 1;
}

/* No step locates a jump of a rate more finely than the clock does. The error that this leaves is allowed, if
 * it is within the tolerance of the state's first size. A larger one comes from a pole. */
INLINE double error_of_the_clock(const March *march, int i)
{
    const Run *run = &march->run;
    const Scale *scale = run->setup.scales + i;
    double jump = fabs(march->integrator.last_anchor->diff[i] - march->integrator.current->diff[i]);
    double first_size = scale->share ? scale->floor / scale->share : 0;
    return least(SHORTEST_STEP * length_of_run(run) * jump, run->setup.rtol * first_size);
}

/* The largest of these errors of the present step, in units of the tolerance. */
INLINE double in_tolerances(const March *march, const double *errors, double step)
{
    const Setup *setup = &march->run.setup;
    const double *before = march->integrator.current->state, *after = march->integrator.last_anchor->state;
    bool tiny = step < TINY_STEP * length_of_run(&march->run);
    double largest = 0;
    for (int i = 0; i < NY; i++) {
        double allowed = tolerance(setup->scales + i, setup->rtol, before[i], after[i], tiny);
        if (tiny)
            allowed += error_of_the_clock(march, i);
        largest = greatest(largest, fabs(errors[i]) / allowed);
    }
    return largest;
}

/* Repeats a step that reads its own result, and says whether it has settled. */
static bool settle(March *march, double step)
{
    for (int round = 0; round < MOST_REPEATS && !march->run.fault; round++) {
        double changes[NY];
        copy(changes, march->integrator.last_anchor->state, NY);
        call_stepper(march, step);
        for (int i = 0; i < NY; i++)
            changes[i] -= march->integrator.last_anchor->state[i];
        if (in_tolerances(march, changes, step) <= 0.25)
            return true;
    }
    return false;
}

/* Tries a step, and returns its error in units of the tolerance. That is infinite if it does not settle. */
static double attempt(March *march, double step)
{
    Run *run = &march->run;
    drop_attempt(march);
    call_stepper(march, step);
    if (run->read_beyond && (step > WORTH_REPEATING * run->read_beyond || !settle(march, step)))
        return INFINITY;
    const Sample *end = march->samples + AT_END;
    double h[ROOM(NB)];
    barrier_values(run->setup.plant, clock_at(run, end->time), end->variables, NULL, h);
    if (run->when > 0 && !all_finite(h, NB))
        fail(run, BAD_BARRIER, end->time);
    return in_tolerances(march, march->integrator.error, step);
}

static bool hides_a_feature(March *march, double length, const Scratch *scratch)
{
    Run *run = &march->run;
    if (length < SHORTEST_RETRY * length_of_run(run))
        return false;
    Sample *samples = march->samples;
    /* The stepper's own states at the middle are only Euler's. */
    if (WATCHED)
        states_on(run, march->integrator.current, samples[AT_HALF].time, samples[AT_HALF].variables);
    Step step = {samples + AT_BEGIN, samples + AT_HALF, samples + AT_END, length};
    return passes_over_a_feature(run, &step, scratch);
}

/* Far from the origin, rounding takes much of each increment, and would take all of a short step's. So what
 * it took is carried over, as in Kahan's summation. The weights are those of jitcdde's step. */
static void restore_lost_digits(March *march, double step)
{
    const double *before = march->integrator.current->state, *first = march->integrator.current->diff;
    const double *second = march->samples[AT_HALF].slopes, *third = march->samples[AT_THREE_QUARTERS].slopes;
    double *after = march->integrator.last_anchor->state;
    for (int i = 0; i < NX; i++) {
        double increment = step / 9 * (2 * first[i] + 3 * second[i] + 4 * third[i]) + march->lost[i];
        after[i] = before[i] + increment;
        march->lost[i] = increment - (after[i] - before[i]);
    }
}

/* The last anchor is settled, and `sample` is the evaluation there. */
static void keep_anchor(March *march, const Sample *sample, bool updated)
{
    Run *run = &march->run;
    const Decision *decision = sample->decided || updated ? &sample->decision : NULL;
    anchor *added = march->integrator.current = march->integrator.last_anchor;
    drop_attempt(march);
    for (int i = 0; i < NY; i++) {
        Scale *scale = run->setup.scales + i;
        double value = added->state[i] = with_its_sign(run, i, added->state[i]);
        double size = greatest(fabs(value), fabs(added[-1].state[i]));
        scale->lowest = least(scale->lowest, value);
        scale->highest = greatest(scale->highest, value);
        scale->sunk_steps += size < SUNK * floor_of(scale) && scale->highest > scale->lowest;
    }
    /* That spares the replay a prediction. */
    Decision *decisions = run->setup.decisions;
    if (NU && decisions && decision)
        decisions[added - anchors_of(run)] = *decision;
    else if (decisions)
        decisions[added - anchors_of(run)].time = NAN;
    march->samples[AT_BEGIN] = *sample;
}

/* Begins a stretch: a second anchor at the present time carries the slopes after the jump. */
static void restart(March *march, double when, bool update)
{
    Run *run = &march->run;
    anchor *before = march->integrator.current, *after = before + 1;
    run->when = when;
    *after = *before;
    if (NU && update) {
        Decision *decision = &march->samples[AT_END].decision;
        decide(run, after->time, after->state, decision);
        copy(run->held, decision->u, NU);
    }
    run->next_sample = march->samples + AT_END;
    evaluate(run, after->time, after->state, after->diff);
    if (!run->fault) {
        march->integrator.last_anchor = after;
        keep_anchor(march, march->samples + AT_END, update);
    }
}

/* Two even steps beat a whole one and a sliver. */
static double step_towards(double room, double wanted)
{
    return wanted >= room ? room : 2 * wanted <= room ? wanted : room / 2;
}

/* Tries one step towards a stop. Leaves a fault in the run if no step will do. */
static void try_step(March *march, const double *stop, const Scratch *scratch)
{
    Run *run = &march->run;
    const double *previous_stop = stop - 2;
    double time = march->integrator.current->time, room = stop[0] - time;
    double longest =
        greatest((stop[0] - previous_stop[0]) / run->setup.pieces, TINY_STEP * length_of_run(run));
    double step = step_towards(room, least(march->wanted_step, longest));
    /* The step is one that the clock can hold, so that its rounding adds no error. */
    step = (time + step) - time;
    double error = attempt(march, step);
    if (run->fault) {
        /* A stage of too long a step may leave the domain of the equations. */
        bool hopeless = run->fault == NO_MEMORY || step < SHORTEST_RETRY * length_of_run(run);
        if (!hopeless)
            run->fault = FINE;
        march->wanted_step = step / 8;
    } else if (!(error <= ERROR_TO_REJECT)) {
        double factor = isfinite(error) ? greatest(SAFETY / cbrt(error), MIN_FACTOR) : 1.0 / WORTH_REPEATING;
        march->wanted_step = step * factor;
        if (march->wanted_step < SHORTEST_STEP * length_of_run(run))
            fail(run, COLLAPSED, time);
    } else if (hides_a_feature(march, step, scratch))
        march->wanted_step = step / 2;
    else {
        if (room - step <= 2 * DBL_EPSILON * (fabs(time) + fabs(stop[0])))
            march->integrator.last_anchor->time = stop[0];
        restore_lost_digits(march, step);
        keep_anchor(march, march->samples + AT_END, false);
        double factor = error > ERROR_TO_LENGTHEN ? 1 : least(SAFETY / sqrt(sqrt(error)), MAX_FACTOR);
        march->wanted_step = greatest(march->wanted_step, least(step * factor, run->setup.max_step));
    }
    drop_attempt(march);
}

/* Gives up when the budget is spent, or early when the run has all but stopped moving. */
static void review_pace(March *march, double time)
{
    Run *run = &march->run;
    double effort = greatest(run->setup.tries, run->setup.predictor_steps / PREDICTOR_STEPS_PER_STEP);
    double recent_effort = effort - march->reviewed_effort, budget = run->setup.budget;
    if (effort > budget)
        fail(run, OUT_OF_STEPS, time);
    else if (recent_effort > budget / REVIEWS) {
        double left = run->setup.horizon - time, recent_progress = time - march->reviewed_time;
        if (recent_effort * left > HOPELESS_BUDGETS * budget * recent_progress)
            fail(run, STALLED, time);
        run->setup.recent_pace = recent_progress / recent_effort;
        march->reviewed_effort = effort;
        march->reviewed_time = time;
    }
}

static int march_on(March *march, const Scratch *scratch)
{
    Run *run = &march->run;
    Setup *setup = &run->setup;
    double deadline = seconds_now() + SECONDS_PER_CALL;
    for (int round = 1; !run->fault; round++) {
        const double *stop = setup->stops + 2 * march->stops_passed;
        double time = march->integrator.current->time;
        if (setup->anchor_count == setup->anchor_room)
            return STORE_FULL;
        if (round % TRIES_PER_CLOCK_READING == 0 && seconds_now() > deadline)
            return PAUSED;
        forget_routes(run); /* so that no result depends on when the call pauses */
        if (time < stop[0]) {
            try_step(march, stop, scratch);
            setup->tries++;
            review_pace(march, time);
        } else if (++march->stops_passed == setup->stop_count)
            return FINE;
        else if (stop[1] != BEND)
            restart(march, (stop[0] + stop[2]) / 2, stop[1] == UPDATE);
    }
    return run->fault;
}

/* Solves on from the last anchor, until the horizon, a failure or a pause. `march` is zero at first. */
EXPORT int loop_march(Setup *setup, March *march)
{
    Scratch scratch;
    if (!allocate_scratch(setup, &scratch))
        return NO_MEMORY;
    if (!march->wanted_step) {
        march->wanted_step = FIRST_STEP * setup->max_step;
        march->reviewed_time = setup->start;
        march->run.known_until = INFINITY;
    }
    /* Python may have moved the anchors to a larger store. */
    march->run.setup = *setup;
    march->integrator.run = &march->run;
    march->integrator.current = anchors_of(&march->run) + setup->anchor_count - 1;
    drop_attempt(march);
    march->run.routes = ROBUST ? malloc(ROUTES * sizeof(Route)) : NULL;
    int outcome = ROBUST && !march->run.routes ? NO_MEMORY : march_on(march, &scratch);
    free(march->run.routes);
    *setup = march->run.setup;
    free(scratch.sources);
    return outcome;
}
