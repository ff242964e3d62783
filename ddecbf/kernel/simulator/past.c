#include "simulator/past.h"

/* The solver's error may take a delay that only touches zero below it: this share of the run, for each rtol.
 */
#define NEGATIVE_PER_RTOL 100
#define MOST_NEGATIVE 1e-3
/* A whole window is first sampled on at least so many panels, and integrated to this share of rtol. */
#define PANELS_OF_WINDOW 16
#define SHARE_OF_QUADRATURE 0.1

INLINE double state_on(const Run *run, int step, int i, double t)
{
    const Anchor *begin = run->setup.anchors + step, *end = begin + 1;
    if (t <= begin->time)
        return begin->state[i];
    if (t == end->time)
        return end->state[i];
    if (out_of_reach(states_of(run), step, t))
        return with_its_sign(&run->setup.scales, i, end->state[i] + (t - end->time) * end->diff[i]);
    return with_its_sign(&run->setup.scales, i, cubic_value(states_of(run), step, i, t));
}

NOINLINE void states_on(const Run *run, int step, double t, double *x)
{
    for (int i = 0; i < NX; i++)
        x[i] = state_on(run, step, i, t);
}

/* The step that holds an earlier time. */
INLINE int step_in_the_past(Run *run, int *cursor, double then, double t)
{
    note_reading(run, then);
    if (DELAYS_READ_STATES && then < run->setup.earliest)
        fail(&run->status, BEFORE_HISTORY, t);
    return step_near(states_of(run), cursor, then);
}

INLINE bool is_negative(const Run *run, double delay)
{
    double of_solver = DELAYS_READ_STATES ? least(NEGATIVE_PER_RTOL * run->setup.rtol, MOST_NEGATIVE) : 0;
    return delay < -(1e-9 + of_solver) * length_of_run(run);
}

NOINLINE double aged_state(Run *run, int *cursor, int i, double t, const double *x, double age)
{
    if (age <= 0) {
        if (is_negative(run, age))
            fail(&run->status, NEGATIVE_DELAY, t);
        return x[i];
    }
    double then = clock_at(run, t) - age;
    return state_on(run, step_in_the_past(run, cursor, then, t), i, then);
}

double aged_rate(Run *run, int *cursor, int i, double t, double age)
{
    Spline states = states_of(run);
    double then = clock_at(run, t) - age;
    int step = step_in_the_past(run, cursor, then, t);
    if (then < knot_time(states, step))
        return 0; /* a constant history */
    if (out_of_reach(states, step, then))
        return knot_slopes(states, step + 1)[i];
    return cubic_slope(states, step, i, then);
}

typedef struct {
    Run *run;
    int k, step;
    double length;
} PlantWindow;

static double integrand_on_step(void *context, double t)
{
    const PlantWindow *window = context;
    double x[NX], values[ROOM(NW)];
    int w = WINDOW_OF_LAG[window->k];
    for (int i = 0; i < NX; i++)
        x[i] = READ_BY_INTEGRAND[w * NX + i] ? state_on(window->run, window->step, i, t) : 0;
    integrands(window->run->setup.numbers, t, INFINITY, x, NULL, values);
    return values[w];
}

static Area area_on_steps(void *context, double from, double to)
{
    PlantWindow *window = context;
    Run *run = window->run;
    Spline states = states_of(run);
    Area sum = {0};
    for (double end; from < to; from = end) {
        window->step = step_near(states, run->cursors.lags + window->k, from);
        end = window->step == last_step(states) ? to : least(knot_time(states, window->step + 1), to);
        int panels = ceil(PANELS_OF_WINDOW * least((end - from) / window->length, 1));
        Area part = adaptive_area(integrand_on_step, window, from, end, panels,
                                  SHARE_OF_QUADRATURE * run->setup.rtol);
        sum = (Area){sum.value + part.value, sum.size + part.size};
    }
    return sum;
}

/* Delayed state k, which is an integral over this length up to time t. */
static NOINLINE double window_until(Run *run, int k, double t, double length)
{
    if (!(length > 0 && length < INFINITY))
        return 0;
    PlantWindow window = {run, k, .length = length};
    double from = t - length, settled = clamp(run->settled_until, from, t);
    step_in_the_past(run, run->cursors.lags + k, from, t);
    note_reading(run, t);
    return slide_window(run->windows + WINDOW_OF_LAG[k], area_on_steps, &window, from, settled) +
           area_on_steps(&window, settled, t).value;
}

INLINE double lag_at(Run *run, int k, double t, const double *x, double delay)
{
    int *cursor = run->cursors.lags + k, i = LAGGED_STATE[k];
    if (!isfinite(delay))
        fail(&run->status, BAD_RATE, t);
    if (is_negative(run, delay))
        fail(&run->status, NEGATIVE_LAG, t);
    if (is_window(k))
        return window_until(run, k, t, delay);
    return NEUTRAL && IS_PAST_RATE[k] ? aged_rate(run, cursor, i, t, greatest(delay, 0))
                                      : aged_state(run, cursor, i, t, x, delay);
}

INLINED void add_lags(Run *run, double t, int count, double *v, double *delays)
{
    fill(v + NX, DEEPEST_LAG ? count : 0, 0);
    /* Each round finds the delays that read only what the rounds before it have added. */
    for (int depth = 0; count && depth <= DEEPEST_LAG; depth++) {
        plant_delays(run->setup.numbers, clock_at(run, t), v, NULL, delays);
        for (int k = 0; k < count; k++)
            if (!DEEPEST_LAG || DEPTH_OF_LAG[k] == depth)
                v[NX + k] = lag_at(run, k, t, v, delays[k]);
    }
}
