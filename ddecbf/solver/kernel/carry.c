/* Carries the sigma points through time, under the inputs that were commanded.
 *
 * All take the same Dormand-Prince steps, so that their differences are smooth. The tolerance rests on the
 * points alone: one from the plant's scales would let the controller see the plant. */

/* The error of a step is measured against its change and the spread, which are far less than the state. */
#define TOLERANCES_PER_RTOL 100

/* The row of the record that is in force at time t. The first stands for all earlier times. */
static const double *command_at(const Estimation *estimation, double t)
{
    int passed = count_until(estimation->commands, estimation->command_count, 1 + NU, t);
    return estimation->commands + (passed ? passed - 1 : 0) * (1 + NU);
}

/* The inputs that led up to time t. */
INLINE const double *inputs_before(const Estimation *estimation, double t)
{
    return command_at(estimation, t - SAME_TIME * estimation->period) + 1;
}

/* The sigma points side by side, so that the compiler can step two at once. Most of the time of a run is
 * spent on that. The last lane repeats the centre, which makes their count even. */
enum { LANES = POINTS + 1 };
typedef struct {
    int pairs;
    double known_until; /* as in `Run` */
    Run *run;
    Past *past; /* each step is tried as the piece after its last */
    double numbers[NUMBERS][LANES], states[NX][LANES];
    double trial[NX][LANES], errors[NX][LANES]; /* of the last step that was tried */
} Lanes;

INLINE void step_lane(Lanes *restrict lanes, int lane, const double *times, double step, const double *u)
{
    double numbers[NUMBERS], rates[STAGES][NX], first[NX], v[NV];
    _Pragma("GCC unroll 64") for (int k = 0; k < NUMBERS; k++) numbers[k] = lanes->numbers[k][lane];
    for (int i = 0; NZ && i < NX; i++)
        first[i] = lanes->states[i][lane];
    UNROLLED for (int stage = 0; stage < STAGES; stage++)
    {
        UNROLLED for (int i = 0; i < NX; i++)
        {
            v[i] = lanes->states[i][lane];
            UNROLLED for (int earlier = 0; earlier < stage; earlier++)
            {
                v[i] += step * WEIGHTS[stage][earlier] * rates[earlier][i];
            }
        }
        if (MODEL_READS_LAGS)
            add_remembered_lags(lanes->run, lanes->past, lane, numbers,
                                (Moment){times[stage], times[0] + step / 2, times[0], first}, v);
        foreseen_rates(numbers, times[stage], lanes->known_until, v, u, rates[stage]);
    }
    UNROLLED for (int i = 0; i < NX; i++)
    {
        double sum = 0;
        UNROLLED for (int stage = 0; stage < STAGES; stage++) sum += ERROR_WEIGHTS[stage] * rates[stage][i];
        lanes->errors[i][lane] = fabs(step * sum);
        lanes->trial[i][lane] = v[i];
    }
    for (int place = 0; place < NL; place++) {
        int i = STATE_IN_PAST[place];
        double terms[DENSE_TERMS];
        dense_terms(step, first[i], v[i], &rates[0][i], terms);
        for (int order = 0; order < DENSE_TERMS; order++)
            lanes->past->pieces[(int)lanes->past->count].terms[place][order].work[lane] = terms[order];
    }
}

/* Where the CPU has wider vectors, a second copy uses them. It rounds alike, as nothing is fused. For a large
 * model it would cost more to compile than it saves. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && NX <= 8 && !NZ
__attribute__((target_clones("avx2", "default")))
#endif
VECTORISED void step_lanes(Lanes *restrict lanes, const double *restrict times, double step,
                           const double *restrict u)
{
    for (int lane = 0, count = 2 * lanes->pairs + 2; lane < count; lane++)
        step_lane(lanes, lane, times, step, u);
}

/* Tries a step of all points, and returns their mean error in units of the tolerance. */
static double try_lanes(const Setup *setup, Lanes *lanes, double t, double end, const double *u)
{
    const Estimation *estimation = setup->estimation;
    /* A term that jumps at either end is read from within the step. */
    double inset = least(setup->clearance, (end - t) / 2);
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
        double floor = estimation->rtol * estimation->floors[i] + 4 * DBL_EPSILON * fabs(centre);
        error = greatest(error, errors / (TOLERANCES_PER_RTOL * estimation->rtol * extents + points * floor));
    }
    return error;
}

/* How far a step from t may go, for the past that it reads. It also makes room for the step's piece. */
static double end_allowed_by_past(Lanes *lanes, double t, double stop)
{
    const Estimation *estimation = lanes->run->setup.estimation;
    Past *past = lanes->past;
    double end = stop;
    for (int lane = 0; lane <= 2 * lanes->pairs; lane++) {
        double numbers[NUMBERS], x[NX], delays[ROOM(NZ)];
        for (int k = 0; k < NUMBERS; k++)
            numbers[k] = lanes->numbers[k][lane];
        for (int i = 0; i < NX; i++)
            x[i] = lanes->states[i][lane];
        foreseen_delays(numbers, t + lanes->run->setup.clearance, lanes->known_until, x, NULL, delays);
        for (int k = 0; k < NZ; k++) {
            past->longest_delay = fmax(past->longest_delay, delays[k]);
            if (!READ_BY_MODEL[k] || !(delays[k] > 0))
                continue;
            /* A step must not read its own result. */
            end = least(end, t + greatest(delays[k], SHORTEST_EXPLICIT_STEP * estimation->period));
            if (!lane && delays[k] > SHORTEST_EXPLICIT_STEP * estimation->period)
                end = least(end, end_of_smooth_past(estimation, past, t, delays[k]));
        }
    }
    if (past->count == estimation->piece_room)
        forget(estimation, past, t);
    if (past->count == estimation->piece_room)
        fail(lanes->run, PAST_FULL, t);
    return stop - end < SAME_TIME * estimation->period / 2 ? stop : end;
}

/* From t to `stop`, under one input. `step` is the length to try, and is adapted. */
static bool carry_under(const Setup *setup, Lanes *lanes, double t, double stop, const double *u,
                        double *step)
{
    double begin = t;
    for (int tries = 0; t < stop; tries++) {
        double end = end_of_even_step(t, *step, NZ ? end_allowed_by_past(lanes, t, stop) : stop);
        if (!(end > t) || lanes->run->fault || tries > MOST_FORECAST_TRIES)
            return false;
        double error = try_lanes(setup, lanes, t, end, u);
        if (!(error <= 1)) {
            *step = (end - t) * forecast_step_factor(error);
            continue;
        }
        if (error < ERROR_TO_GROW && *step < FORECAST_MAX_FACTOR * (end - t))
            *step = greatest(*step, (end - t) * forecast_step_factor(error));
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

static void lay_side_by_side(const Sigma *sigma, Lanes *lanes)
{
    lanes->pairs = sigma->pairs;
    for (int lane = 0; lane <= 1 + 2 * sigma->pairs; lane++) {
        int point = lane <= 2 * sigma->pairs ? lane : 0;
        for (int k = 0; k < NUMBERS; k++)
            lanes->numbers[k][lane] = sigma->numbers[point][k];
        for (int i = 0; i < NX; i++)
            lanes->states[i][lane] = sigma->states[point][i];
    }
}

static void carry(Run *run, Sigma *sigma, double from, double to)
{
    const Estimation *estimation = run->setup.estimation;
    const double *last = estimation->commands + (estimation->command_count - 1) * (1 + NU);
    const double *command = command_at(estimation, from);
    const Forecast clock = {.run = run};
    double step = to - from;
    Lanes lanes;
    lay_side_by_side(sigma, &lanes);
    lanes.known_until = run->known_until;
    lanes.run = run;
    lanes.past = sigma->past;
    for (double t = from, stop; t < to && !run->fault; t = stop) {
        while (command < last && command[1 + NU] <= t)
            command += 1 + NU;
        stop = least(least(command < last ? command[1 + NU] : INFINITY, next_landmark(&clock, t)), to);
        if (!carry_under(&run->setup, &lanes, t, stop, run->assumed_input ? run->assumed_input : command + 1,
                         &step))
            fail(run, BAD_ESTIMATE, to);
    }
    for (int point = 0; point <= 2 * sigma->pairs; point++)
        for (int i = 0; i < NX; i++)
            sigma->states[point][i] = lanes.states[i][point];
}
