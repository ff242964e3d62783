#include "simulator/integration.h"

#include <stdlib.h>
#include <sys/time.h>

#include "controller/robust/step_cache.h"
#include "steppers/bogacki_shampine.h"
#include "steppers/dormand_prince.h"
#include "steppers/esdirk.h"
#include "simulator/features.h"
#include "simulator/past.h"
#include "simulator/plant_events.h"

#define STEPPER                                                                                              \
    (METHOD == ESDIRK ? esdirk() : METHOD == DORMAND_PRINCE ? dormand_prince() : bogacki_shampine())
/* A step that reads its own result is repeated until it changes by no more than this share of the tolerance,
 * unless one that is this many times shorter need not be. */
#define SETTLED 0.25
#define MOST_REPEATS 10
#define WORTH_REPEATING 3
/* Shares of the run's length: the shortest step, one that is tried no shorter after a failure or a
 * feature, and one that counts as tiny for the tolerance. */
#define SHORTEST_STEP 1e-15
#define SHORTEST_RETRY 1e-12
#define TINY_STEP 1e-9
#define FIRST_STEP 0.01 /* of the longest */
/* A value is sunk below this share of its threshold. */
#define SUNK 0.1
/* The pace is reviewed this often within the budget. */
#define REVIEWS 20
/* The run has stalled if it would need this many budgets. */
#define HOPELESS_BUDGETS 1000
/* Python sees Ctrl-C only between two calls. */
#define SECONDS_PER_CALL 0.05
#define TRIES_PER_CLOCK_READING 16

struct Integration {
    Run run;
    Anchor *current; /* the last that is settled; a step that is being tried begins there */
    double length; /* of that step */
    Sample samples[EVALUATIONS];
    StepResult result;
    double lost[NX]; /* what rounding has taken from each state so far */
    double wanted_step;
    double reviewed_time, reviewed_effort;
    int breakpoints_passed;
    EventMemory events;
    double memory_of_stepper[];
};

int size_of_integration(void)
{
    return sizeof(Integration) + STEPPER.size_of_memory;
}

static double seconds_now(void)
{
    struct timeval now;
    gettimeofday(&now, NULL);
    return now.tv_sec + 1e-6 * now.tv_usec;
}

/* Forgets a step that was tried from the current anchor. */
static void drop_attempt(Integration *integration)
{
    Run *run = &integration->run;
    run->setup.anchor_count = integration->current - run->setup.anchors + 1;
    run->settled_until = integration->current->time;
}

static void right_hand_side(void *context, int evaluation, double t, const double *y, double *slopes)
{
    Integration *integration = context;
    Status status = integration->run.status;
    evaluate(&integration->run, t, y, integration->samples + evaluation, slopes);
    if (STIFF && evaluation == AS_PROBE)
        integration->run.status = status;
}

INLINE int cubics_of_step(const Integration *integration)
{
    return METHOD == DORMAND_PRINCE ? integration->result.cubics : 1;
}

INLINE Anchor *end_of_step(const Integration *integration)
{
    return integration->current + cubics_of_step(integration);
}

/* At so many halves of a cubic from the beginning of the step. */
INLINE Sample *sample_of_step(Integration *integration, int halves)
{
    bool is_end = halves == 2 * cubics_of_step(integration);
    return integration->samples + (!halves ? AT_BEGIN : is_end ? AT_END : AT_MIDDLE + halves - 1);
}

INLINE bool is_tiny_step(const Integration *integration)
{
    return integration->length < TINY_STEP * length_of_run(&integration->run);
}

INLINE double tolerance_of_step(void *context, int i, double after)
{
    const Integration *integration = context;
    const Setup *setup = &integration->run.setup;
    double before = integration->current->state[i];
    return tolerance_of(setup->scales.of + i, setup->rtol, before, after, is_tiny_step(integration));
}

/* Returns whether the step has a result. */
static bool call_stepper(Integration *integration)
{
    Run *run = &integration->run;
    bool wants_middles = WATCHED || (NC && !run->setup.period);
    Trial trial = {integration->current, integration->length, right_hand_side,
                   tolerance_of_step,    integration,         wants_middles};
    run->read_beyond = 0;
    STEPPER.try_step(&trial, integration->memory_of_stepper, &integration->result);
    if (STIFF && !integration->result.cubics)
        return false;
    run->setup.anchor_count = end_of_step(integration) - run->setup.anchors + 1;
    return true;
}

/* No step locates a jump of a rate more finely than the clock does. The error that this leaves is allowed, if
 * it is within the tolerance of the state's first size. A larger one comes from a pole. */
INLINE double error_of_the_clock(const Integration *integration, int i)
{
    const Run *run = &integration->run;
    const Scale *scale = run->setup.scales.of + i;
    double jump = fabs(end_of_step(integration)->diff[i] - integration->current->diff[i]);
    double first_size = scale->share ? scale->threshold / scale->share : 0;
    return least(SHORTEST_STEP * length_of_run(run) * jump, run->setup.rtol * first_size);
}

/* The largest of these errors of the present step, in units of the tolerance. */
INLINE double in_tolerances(Integration *integration, const double *errors)
{
    double largest = 0;
    for (int i = 0; i < DIMENSION; i++) {
        double allowed = tolerance_of_step(integration, i, end_of_step(integration)->state[i]);
        if (is_tiny_step(integration))
            allowed += error_of_the_clock(integration, i);
        largest = greatest(largest, fabs(errors[i]) / allowed);
    }
    return largest;
}

/* Repeats a step that reads its own result, and says whether it has settled. */
static bool settle(Integration *integration)
{
    for (int round = 0; round < MOST_REPEATS && is_running(&integration->run); round++) {
        Anchor before = *end_of_step(integration);
        if (!call_stepper(integration))
            return false;
        const Anchor *after = end_of_step(integration);
        double changes[DIMENSION];
        for (int i = 0; i < DIMENSION; i++) {
            changes[i] = before.state[i] - after->state[i];
            if (NEUTRAL)
                changes[i] = fabs(changes[i]) + integration->length * fabs(before.diff[i] - after->diff[i]);
        }
        if (in_tolerances(integration, changes) <= SETTLED)
            return true;
    }
    return false;
}

/* Tries a step, and returns its error in units of the tolerance. That is infinite if it does not settle. */
static double attempt(Integration *integration, double step)
{
    Run *run = &integration->run;
    integration->length = step;
    if (!call_stepper(integration) ||
        (run->read_beyond && (step > WORTH_REPEATING * run->read_beyond || !settle(integration))))
        return INFINITY;
    const Sample *end = integration->samples + AT_END;
    double h[ROOM(NB)];
    barrier_values(run->setup.numbers, clock_at(run, end->time), end->variables, NULL, h);
    if (run->side > 0 && !all_finite(h, NB))
        fail(&run->status, BAD_BARRIER, end->time);
    return in_tolerances(integration, integration->result.errors);
}

static bool hides_a_feature(Integration *integration, const Scratch *scratch)
{
    Run *run = &integration->run;
    int cubics = cubics_of_step(integration), first = integration->current - run->setup.anchors;
    if (integration->length < SHORTEST_RETRY * length_of_run(run))
        return false;
    for (int k = 0; k < cubics; k++) {
        Sample *middle = sample_of_step(integration, 2 * k + 1);
        /* A stepper's own states at the middle may be only Euler's. */
        if (WATCHED)
            states_on(run, first + k, middle->time, middle->variables);
        Step step = {sample_of_step(integration, 2 * k), middle, sample_of_step(integration, 2 * k + 2),
                     integration->length / cubics};
        if (passes_over_a_feature(run, &step, scratch))
            return true;
    }
    return false;
}

/* Far from the origin, rounding takes much of each increment, and would take all of a short step's. So what
 * it took is added to the next, as in Kahan's summation. */
static void restore_lost_digits(Integration *integration)
{
    const double *before = integration->current->state;
    double *after = end_of_step(integration)->state;
    for (int i = 0; i < NX; i++) {
        double increment = integration->result.increments[i] + integration->lost[i];
        after[i] = before[i] + increment;
        integration->lost[i] = increment - (after[i] - before[i]);
    }
}

/* Settles the next anchor, with the evaluation there. A hold may have been `updated` there. */
static void keep_anchor(Integration *integration, const Sample *sample, bool updated)
{
    Setup *setup = &integration->run.setup;
    const Anchor *before = integration->current++;
    Anchor *added = integration->current;
    drop_attempt(integration);
    for (int i = 0; i < DIMENSION; i++) {
        Scale *scale = setup->scales.of + i;
        added->state[i] = with_its_sign(&setup->scales, i, added->state[i]);
        double size = greatest(fabs(added->state[i]), fabs(before->state[i]));
        scale->lowest = least(scale->lowest, added->state[i]);
        scale->highest = greatest(scale->highest, added->state[i]);
        scale->sunk_steps += size < SUNK * threshold_of(scale) && scale->highest > scale->lowest;
    }
    /* That spares the replay a prediction. */
    if (NU && setup->exchanges && (sample->decided || updated))
        setup->exchanges[added - setup->anchors] = sample->exchange;
    else if (setup->exchanges)
        setup->exchanges[added - setup->anchors].time = NAN;
    integration->samples[AT_BEGIN] = *sample;
}

INLINE double middle_after_breakpoint(const Integration *integration)
{
    const Breakpoint *next = integration->run.setup.breakpoints + integration->breakpoints_passed;
    return (next[-1].time + next->time) / 2;
}

/* At a breakpoint where something jumps, the events happen, and then a hold is updated. A second anchor at
 * the same time has the new states and slopes. */
static void restart(Integration *integration, bool update)
{
    Run *run = &integration->run;
    Sample *sample = integration->samples + AT_END;
    Anchor *after = integration->current + 1;
    run->side = middle_after_breakpoint(integration);
    *after = *integration->current;
    if (EVENTS && apply_plant_events(run, &integration->events, after)) {
        run->side = middle_after_breakpoint(integration);
        run->setup.anchor_count++; /* so that the sensors see it */
        fill(integration->lost, NX, 0);
    }
    if (NU && update) {
        ask_controller(run, after->time, after->state, false, &sample->exchange);
        copy(run->held, sample->exchange.decision.u, NU);
    }
    evaluate(run, after->time, after->state, sample, after->diff);
    if (is_running(run))
        keep_anchor(integration, sample, update);
    drop_attempt(integration);
    if (TRIGGERED && is_running(run))
        note_rebounds(run, &integration->events);
}

/* Up to its first event, which then is the `next` breakpoint. */
static void keep_step(Integration *integration, const Breakpoint *next)
{
    Run *run = &integration->run;
    run->setup.tries += cubics_of_step(integration) - 1;
    for (int k = 0; k < cubics_of_step(integration) && integration->current->time < next->time; k++) {
        Sample *sample = sample_of_step(integration, 2 * k + 2);
        const Anchor *end = integration->current + 1;
        run->setup.anchor_count = end - run->setup.anchors + 1;
        if (TRIGGERED && end_step_at_event(run, &integration->events, integration->breakpoints_passed)) {
            double slopes[DIMENSION]; /* the cubic keeps its own */
            evaluate(run, end->time, end->state, sample, slopes);
        }
        keep_anchor(integration, sample, false);
    }
}

/* Two even steps beat a whole one and a sliver. */
static double step_towards(double room, double wanted)
{
    return wanted >= room ? room : 2 * wanted <= room ? wanted : room / 2;
}

/* Tries one step towards the next breakpoint. The run fails if no step will do. */
static void try_step(Integration *integration, const Breakpoint *next, const Scratch *scratch)
{
    Run *run = &integration->run;
    const Breakpoint *last = next - 1;
    double time = integration->current->time, room = next->time - time;
    double longest = greatest((next->time - last->time) / run->setup.pieces, TINY_STEP * length_of_run(run));
    double step = step_towards(room, least(integration->wanted_step, longest));
    /* The step is one that the clock can hold, so that its rounding adds no error. */
    step = (time + step) - time;
    double error = attempt(integration, step);
    if (!is_running(run)) {
        /* A stage of too long a step may leave the domain of the equations. */
        bool hopeless = run->status.outcome == NO_MEMORY || step < SHORTEST_RETRY * length_of_run(run);
        if (!hopeless)
            run->status.outcome = FINE;
        integration->wanted_step = step / 8;
    } else if (!(error <= ERROR_TO_REJECT)) {
        double factor = isfinite(error) ? STEPPER.factor_if_rejected(error) : 1.0 / WORTH_REPEATING;
        integration->wanted_step = step * factor;
        if (integration->wanted_step < SHORTEST_STEP * length_of_run(run))
            fail(&run->status, COLLAPSED, time);
    } else if (hides_a_feature(integration, scratch))
        integration->wanted_step = step / 2;
    else {
        if (room - step <= 2 * DBL_EPSILON * (fabs(time) + fabs(next->time)))
            end_of_step(integration)->time = next->time;
        restore_lost_digits(integration);
        keep_step(integration, next);
        double longer = least(step * STEPPER.factor_if_accepted(error), run->setup.max_step);
        integration->wanted_step = greatest(integration->wanted_step, longer);
    }
    drop_attempt(integration);
}

/* Gives up when the budget is spent, or early when the run has all but stopped moving. */
static void review_pace(Integration *integration, double time)
{
    Run *run = &integration->run;
    double effort = greatest(run->setup.tries, run->controller.predictor_steps / PREDICTOR_STEPS_PER_STEP);
    double recent_effort = effort - integration->reviewed_effort, budget = run->setup.budget;
    if (effort > budget)
        fail(&run->status, OUT_OF_STEPS, time);
    else if (recent_effort > budget / REVIEWS) {
        double left = run->setup.horizon - time, recent_progress = time - integration->reviewed_time;
        if (recent_effort * left > HOPELESS_BUDGETS * budget * recent_progress)
            fail(&run->status, STALLED, time);
        run->setup.recent_pace = recent_progress / recent_effort;
        integration->reviewed_effort = effort;
        integration->reviewed_time = time;
    }
}

static Status integrate_a_while(Integration *integration, const Scratch *scratch)
{
    Run *run = &integration->run;
    Setup *setup = &run->setup;
    double deadline = seconds_now() + SECONDS_PER_CALL;
    for (int round = 1; is_running(run); round++) {
        const Breakpoint *next = setup->breakpoints + integration->breakpoints_passed;
        double time = integration->current->time;
        if (setup->anchor_count + MOST_CUBICS > setup->anchor_room || (EVENTS && !has_room_for_events(setup)))
            return (Status){STORE_FULL, time};
        double work = setup->tries + WORK_OF_PREDICTOR_STEP * run->controller.predictor_steps;
        if (setup->work_at_review && work >= setup->work_at_review && integration->current[-1].time < time)
            return (Status){UNDER_REVIEW, time};
        bool is_slow = NM || (ROBUST && setup->controller.proof);
        if ((is_slow || round % TRIES_PER_CLOCK_READING == 0) && round > 1 && seconds_now() > deadline)
            return (Status){PAUSED, time};
        if (ROBUST)
            clear_step_cache(run->controller.step_cache); /* so that no result depends on the pauses */
        if (time < next->time) {
            try_step(integration, next, scratch);
            setup->tries++;
            review_pace(integration, time);
        } else if (++integration->breakpoints_passed == setup->breakpoint_count)
            break;
        else if (next->kind != BEND)
            restart(integration, next->kind == UPDATE);
    }
    return run->status;
}

Status integrate(Setup *setup, Integration *integration)
{
    Run *run = &integration->run;
    if (!integration->wanted_step) {
        begin_run(run, setup);
        integration->wanted_step = FIRST_STEP * setup->max_step;
        integration->reviewed_time = setup->start;
    }
    /* Python may have moved the anchors to a larger store. */
    run->setup = *setup;
    integration->current = setup->anchors + setup->anchor_count - 1;
    drop_attempt(integration);

    Scratch scratch;
    Status status = {NO_MEMORY, 0};
    run->controller.step_cache = ROBUST ? malloc(sizeof(StepCache)) : NULL;
    if (allocate_scratch(setup, &scratch) && (!ROBUST || run->controller.step_cache))
        status = integrate_a_while(integration, &scratch);
    free_scratch(&scratch);
    free(run->controller.step_cache);
    *setup = run->setup;
    setup->predictor_steps = run->controller.predictor_steps;
    return status;
}
