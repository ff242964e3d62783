/* Reading the past, and the measurement that the controller gets from it.
 * The past is a cubic between each two anchors. A jump is two anchors at one time. */

#define ANCHOR_STRIDE ((int)(sizeof(anchor) / sizeof(double)))
/* A cubic is no guess further beyond its step than this many times its length. */
#define MOST_EXTRAPOLATION 5

INLINE anchor *anchors_of(const Run *run)
{
    return run->setup.anchors;
}

INLINE const anchor *last_step(const Run *run)
{
    return anchors_of(run) + run->setup.anchor_count - 2;
}

/* The anchor that begins the step which holds t. At a jump, that is the step after it. */
OUTLINE const anchor *step_at(const Run *run, double t)
{
    int passed = count_until(&anchors_of(run)->time, run->setup.anchor_count - 1, ANCHOR_STRIDE, t);
    return anchors_of(run) + (passed ? passed - 1 : 0);
}

/* The same, trying first the steps around the one that `cursor` found last. */
INLINE const anchor *step_near(const Run *run, int *cursor, double t)
{
    const anchor *first = anchors_of(run), *last = last_step(run), *step = first + *cursor;
    for (int moves = 0; step <= last && moves < 4; moves++)
        if (t < step->time && step > first)
            step--;
        else if (t >= step[1].time && step < last)
            step++;
        else
            return first + (*cursor = step - first);
    return first + (*cursor = step_at(run, t) - first);
}

/* The cubic Hermite interpolant of value i on a step, and its slope. */
INLINE double cubic_value(const anchor *step, int i, double t)
{
    double length = step[1].time - step->time, s = (t - step->time) / length;
    double rise = step[1].state[i] - step->state[i];
    double first = length * step->diff[i] - rise, last = rise - length * step[1].diff[i];
    return step->state[i] + s * (rise + (1 - s) * ((1 - s) * first + s * last));
}

INLINE double cubic_slope(const anchor *step, int i, double t)
{
    double length = step[1].time - step->time, s = (t - step->time) / length;
    double mean = (step[1].state[i] - step->state[i]) / length;
    double first = step->diff[i], last = step[1].diff[i];
    return first + s * (last - first + 3 * (1 - s) * (2 * mean - first - last));
}

INLINE bool out_of_reach(const anchor *step, double t)
{
    return t - step[1].time >= MOST_EXTRAPOLATION * (step[1].time - step->time);
}

/* A step that reads its own result is repeated until it settles. */
INLINE void note_reading(Run *run, double t)
{
    if (t - run->settled_until > run->read_beyond)
        run->read_beyond = t - run->settled_until;
}

INLINE double state_on(const Run *run, const anchor *step, int i, double t)
{
    if (t <= step->time)
        return step->state[i];
    if (t == step[1].time)
        return step[1].state[i];
    if (out_of_reach(step, t))
        return with_its_sign(run, i, step[1].state[i] + (t - step[1].time) * step[1].diff[i]);
    return with_its_sign(run, i, cubic_value(step, i, t));
}

OUTLINE void states_on(const Run *run, const anchor *step, double t, double *x)
{
    for (int i = 0; i < NX; i++)
        x[i] = state_on(run, step, i, t);
}

/* The inputs commanded during a step: the slopes of their integrals. */
INLINE void command_on(const Run *run, const anchor *step, double t, double *u)
{
    bool constant = run->setup.period || out_of_reach(step, t);
    for (int l = 0; l < NU; l++)
        u[l] = constant ? step[1].diff[NX + l] : cubic_slope(step, NX + l, t);
}

/* The step that holds an earlier time. */
INLINE const anchor *step_in_the_past(Run *run, int *cursor, double then, double t)
{
    note_reading(run, then);
    if (DELAYS_READ_STATES && then < run->setup.earliest)
        fail(run, BEFORE_HISTORY, t);
    return step_near(run, cursor, then);
}

INLINE bool is_negative(const Run *run, double delay)
{
    return delay < -1e-9 * (run->setup.horizon - run->setup.start);
}

/* State i, `age` before the time t at which the states are x. */
OUTLINE double aged_state(Run *run, int *cursor, int i, double t, const double *x, double age)
{
    if (age <= 0) {
        if (is_negative(run, age))
            fail(run, NEGATIVE_DELAY, t);
        return x[i];
    }
    double then = clock_at(run, t) - age;
    return state_on(run, step_in_the_past(run, cursor, then, t), i, then);
}

/* The rate of state i, `age` before the time t. */
static double aged_rate(Run *run, int *cursor, int i, double t, double age)
{
    double then = clock_at(run, t) - age;
    const anchor *step = step_in_the_past(run, cursor, then, t);
    if (then < step->time)
        return 0; /* a constant history */
    return out_of_reach(step, then) ? step[1].diff[i] : cubic_slope(step, i, then);
}

/* Completes the states in v with the first `count` delayed states. `delays` has room for all. */
INLINE void add_lags(Run *run, double t, int count, double *v, double *delays)
{
    if (!count)
        return;
    model_delays(run->setup.plant, clock_at(run, t), v, NULL, delays);
    if (!all_finite(delays, count))
        fail(run, BAD_RATE, t);
    for (int k = 0; k < count; k++) {
        int *cursor = run->cursors.lags + k, i = LAGGED_STATE[k];
        if (is_negative(run, delays[k]))
            fail(run, NEGATIVE_LAG, t);
        v[NX + k] = NEUTRAL && IS_PAST_RATE[k] ? aged_rate(run, cursor, i, t, delays[k])
                                               : aged_state(run, cursor, i, t, v, delays[k]);
    }
}

/* The delay from a table at the time `clock`. The time `side` says which side of a jump is meant. */
INLINE double tabled_delay(const Latency *latency, double clock, double side)
{
    int passed = latency->rows > 1 ? count_until(latency->table, latency->rows, 2, side) : 0;
    if (passed == 0)
        return latency->table[1];
    const double *row = latency->table + 2 * (passed - 1), *next = row + 2;
    if (passed == latency->rows)
        return row[1];
    return greatest(0, row[1] + (next[1] - row[1]) * (clock - row[0]) / (next[0] - row[0]));
}

/* The mean of state i over the spread of its delay, which adds to an age. */
INLINE double spread_state(Run *run, int i, double t, const double *x, double age)
{
    const Latency *latency = run->setup.latencies + i;
    double mean = 0 * age; /* carries a NaN along */
    for (int node = 0; node < latency->nodes; node++)
        mean += latency->weights[node] *
                aged_state(run, run->cursors.states + i, i, t, x, age + latency->delays[node]);
    return mean;
}

/* What the controller was told `back` before the time t, at which the states are x.
 * Fills in the ages, and the measurements of the states from `first` up to `end`. */
OUTLINE void measure_some(Run *run, double t, const double *x, double back, int first, int end,
                          Decision *seen)
{
    double clock = greatest(clock_at(run, t) - back, 0), side = greatest(run->when - back, 0), then[NX];
    for (int i = 0; DELAYS_READ_STATES && i < NX; i++)
        then[i] = aged_state(run, &run->cursors.for_delays, i, t, x, back);
    report_delays(run->setup.plant, clock, then, NULL, seen->age);
    for (int i = first; i < end; i++) {
        seen->age[i] += tabled_delay(run->setup.latencies + i, clock, side) + back;
        seen->told[i] = seen->raw[i] = spread_state(run, i, t, x, seen->age[i]);
    }
}

INLINE void measure(Run *run, double t, const double *x, double back, Decision *seen)
{
    measure_some(run, t, x, back, 0, NX, seen);
    if (BIASED)
        reports(run->setup.plant, clock_at(run, t) - back, seen->raw, NULL, seen->told);
}

/* The rate of state i at the date of the report that the controller got `back` before the time t. */
static double reported_rate(Run *run, double t, const double *x, double back, int i)
{
    const Latency *latency = run->setup.latencies + i;
    Decision seen;
    double mean = 0;
    measure_some(run, t, x, back, i, i + 1, &seen);
    for (int node = 0; node < latency->nodes; node++)
        mean += latency->weights[node] *
                aged_rate(run, run->cursors.states + i, i, t, seen.age[i] + latency->delays[node]);
    return mean;
}
