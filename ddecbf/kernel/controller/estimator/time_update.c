#include "controller/estimator/time_update.h"

#include <string.h>

#include "controller/estimator/smoother.h"
#include "controller/events.h"
#include "controller/prediction.h"

/* The sigma points side by side, so that the compiler can step two at once. Most of the time of a run is
 * spent on that. The last lane repeats the centre, which makes their count even. */
enum { LANES = POINTS + 1 };
typedef struct {
    int pairs;
    double known_until; /* the controller's */
    Controller *controller;
    EstimatedPast *past; /* each step is tried as the piece after its last */
    double numbers[NUMBERS][LANES], states[NX][LANES];
    double trial[NX][LANES], errors[NX][LANES]; /* of the last step that was tried */
} Lanes;

INLINE void step_lane(Lanes *restrict lanes, int lane, const double *times, double step, const double *u)
{
    double numbers[NUMBERS], rates[STAGES][NX], first[NX], v[NV];
#pragma GCC unroll 64
    for (int k = 0; k < NUMBERS; k++)
        numbers[k] = lanes->numbers[k][lane];
    for (int i = 0; NZ && i < NX; i++)
        first[i] = lanes->states[i][lane];
    UNROLLED
    for (int stage = 0; stage < STAGES; stage++) {
        UNROLLED
        for (int i = 0; i < NX; i++) {
            v[i] = lanes->states[i][lane];
            UNROLLED
            for (int earlier = 0; earlier < stage; earlier++)
                v[i] += step * WEIGHTS[stage][earlier] * rates[earlier][i];
        }
        if (MODEL_READS_LAGS) {
            Moment at = {times[stage], times[0] + step / 2, times[0], first};
            add_estimated_lags(lanes->controller, lanes->past, lane, numbers, at, v);
        }
        model_rates(numbers, times[stage], lanes->known_until, v, u, rates[stage]);
    }
    UNROLLED
    for (int i = 0; i < NX; i++) {
        double sum = 0;
        UNROLLED
        for (int stage = 0; stage < STAGES; stage++)
            sum += ERROR_WEIGHTS[stage] * rates[stage][i];
        lanes->errors[i][lane] = fabs(step * sum);
        lanes->trial[i][lane] = v[i];
    }
    for (int place = 0; place < NL; place++) {
        int i = STATE_IN_PAST[place];
        Piece *piece = lanes->past->pieces + (int)lanes->past->count;
        double terms[DENSE_TERMS];
        dense_terms(step, first[i], v[i], (const double *)rates + i, NX, terms);
        for (int order = 0; order < DENSE_TERMS; order++)
            piece->terms[place][order].work[lane] = terms[order];
    }
}

/* Where the CPU has wider vectors, a second copy uses them. It rounds alike, as nothing is fused. For a large
 * model it would cost more to compile than it saves. */
#if !defined(STANDALONE) && defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && NX <= 8 && !NZ
__attribute__((target_clones("avx2", "default")))
#endif
static VECTORISED void step_lanes(Lanes *restrict lanes, const double *restrict times, double step,
                                  const double *restrict u)
{
    for (int lane = 0, count = 2 * lanes->pairs + 2; lane < count; lane++)
        step_lane(lanes, lane, times, step, u);
}

/* Tries a step of all points, and returns their mean error in units of the tolerance. */
static double try_lanes(Lanes *lanes, double t, double end, const double *u)
{
    const Estimator *estimator = lanes->controller->estimator;
    /* A term that jumps at either end is read from within the step. */
    double inset = least(lanes->controller->settings.clearance, (end - t) / 2);
    double times[STAGES], error = 0;
    for (int stage = 0; stage < STAGES; stage++)
        times[stage] = t + inset + NODES[stage] * (end - t - 2 * inset);
    step_lanes(lanes, times, end - t, u);
    for (int i = 0, points = 1 + 2 * lanes->pairs; i < NX; i++) {
        double centre = lanes->states[i][0], extents = 0, errors = 0;
        for (int lane = 0; lane < points; lane++) {
            extents += fabs(lanes->trial[i][lane] - centre);
            errors += lanes->errors[i][lane];
        }
        double atol = estimator->rtol * estimator->thresholds[i] + 4 * DBL_EPSILON * fabs(centre);
        error = greatest(error, errors / (TOLERANCES_PER_RTOL * estimator->rtol * extents + points * atol));
    }
    return error;
}

/* How far a step from t may go, for the past that it reads. It also makes room for the step's piece. */
static double end_allowed_by_past(Lanes *lanes, double t, double stop)
{
    const Controller *controller = lanes->controller;
    const Estimator *estimator = controller->estimator;
    EstimatedPast *past = lanes->past;
    double end = stop, shortest = SHORTEST_EXPLICIT_STEP * estimator->period;
    for (int lane = 0; lane <= 2 * lanes->pairs; lane++) {
        double numbers[NUMBERS], x[NX], delays[ROOM(NZ)];
        for (int k = 0; k < NUMBERS; k++)
            numbers[k] = lanes->numbers[k][lane];
        for (int i = 0; i < NX; i++)
            x[i] = lanes->states[i][lane];
        model_delays(numbers, t + controller->settings.clearance, lanes->known_until, x, NULL, delays);
        for (int k = 0; k < NZ; k++) {
            past->longest_delay = fmax(past->longest_delay, delays[k]);
            if (!READ_BY_MODEL[k] || !(delays[k] > 0))
                continue;
            /* A step must not read its own result. */
            end = least(end, t + greatest(delays[k], shortest));
            if (!lane && delays[k] > shortest)
                end = least(end, end_of_smooth_past(estimator, past, t, delays[k]));
        }
    }
    if (past->count == estimator->piece_room)
        forget_old_pieces(estimator, past, t);
    if (past->count == estimator->piece_room)
        fail(controller->status, PAST_FULL, t);
    return stop - end < SAME_TIME * estimator->period / 2 ? stop : end;
}

/* From t to `stop`, under one input. `step` is the length to try, and is adapted. */
static bool advance_lanes(Lanes *lanes, double t, double stop, const double *u, double *step)
{
    double begin = t;
    for (int tries = 0; t < stop; tries++) {
        double end = end_of_even_step(t, *step, NZ ? end_allowed_by_past(lanes, t, stop) : stop);
        if (!(end > t) || has_failed(lanes->controller) || tries > MOST_TRIES)
            return false;
        double error = try_lanes(lanes, t, end, u);
        if (!(error <= 1)) {
            *step = (end - t) * step_factor(error);
            continue;
        }
        if (error < ERROR_TO_GROW && *step < MOST_STEP_GROWTH * (end - t))
            *step = greatest(*step, (end - t) * step_factor(error));
        memcpy(lanes->states, lanes->trial, sizeof lanes->trial);
        if (NZ) {
            Piece *piece = lanes->past->pieces + (int)lanes->past->count++;
            piece->time = t;
            piece->length = end - t;
            piece->abrupt = t == begin;
        }
        t = end;
    }
    return true;
}

/* One lane, as a path for the events. */
typedef struct {
    Lanes *lanes;
    int lane;
    double numbers[NUMBERS];
} Lane;

static double add_lags_of_lane(void *context, double t, double *v)
{
    Lane *own = context;
    Controller *controller = own->lanes->controller;
    if (NZ)
        add_estimated_lags(controller, own->lanes->past, own->lane, own->numbers, (Moment){t, INFINITY, t, v},
                           v);
    return t + controller->settings.clearance;
}

static NOINLINE void apply_events_to_lanes(Lanes *lanes, double t, Interval due)
{
    for (int lane = 0; lane <= 1 + 2 * lanes->pairs; lane++) {
        Lane own = {.lanes = lanes, .lane = lane};
        Path path = {
            &lanes->controller->settings, own.numbers, lanes->known_until, NULL, add_lags_of_lane, &own};
        double v[NV];
        bool holds[ROOM(EVENTS)] = {false};
        int fired[MOST_EVENTS_AT_ONCE];
        for (int k = 0; k < NUMBERS; k++)
            own.numbers[k] = lanes->numbers[k][lane];
        for (int i = 0; i < NX; i++)
            v[i] = lanes->states[i][lane];
        apply_events(&path, t, due, holds, v, fired);
        for (int i = 0; i < NX; i++)
            lanes->states[i][lane] = v[i];
    }
}

static void lay_side_by_side(Controller *controller, const SigmaPoints *sigma, Lanes *lanes)
{
    lanes->pairs = sigma->pairs;
    lanes->known_until = controller->known_until;
    lanes->controller = controller;
    lanes->past = sigma->past;
    for (int lane = 0; lane <= 1 + 2 * sigma->pairs; lane++) {
        int point = lane <= 2 * sigma->pairs ? lane : 0;
        for (int k = 0; k < NUMBERS; k++)
            lanes->numbers[k][lane] = sigma->numbers[point][k];
        for (int i = 0; i < NX; i++)
            lanes->states[i][lane] = sigma->states[point][i];
    }
}

void propagate_sigma_points(Controller *controller, SigmaPoints *sigma, double from, double to,
                            const double *u)
{
    const Estimator *estimator = controller->estimator;
    const Command *last = estimator->commands + estimator->command_count - 1;
    const Command *command = command_at(estimator->commands, estimator->command_count, from);
    /* An estimate for the time of an event lies after it. */
    double step = to - from, nudge = SAME_TIME * estimator->period;
    Lanes lanes;
    lay_side_by_side(controller, sigma, &lanes);
    for (double t = from; t < to && !has_failed(controller);) {
        while (command < last && command[1].time <= t)
            command++;
        double next_command = command < last ? command[1].time : INFINITY;
        double stop = least(least(next_command, next_breakpoint(&controller->settings, t, 0)), to);
        double appointment = EVENTS ? next_appointment(&controller->settings, t + nudge) : INFINITY;
        stop = least(stop, appointment);
        if (!advance_lanes(&lanes, t, stop, u ? u : command->u, &step))
            fail(controller->status, BAD_ESTIMATE, to);
        if (EVENTS && appointment <= stop + nudge)
            apply_events_to_lanes(&lanes, stop, (Interval){t + nudge, stop + nudge});
        t = stop;
    }
    for (int point = 0; point <= 2 * sigma->pairs; point++)
        for (int i = 0; i < NX; i++)
            sigma->states[point][i] = lanes.states[i][point];
}
