/* The working state of one solution, and the tolerance of a step.
 *
 * The generated code before this file defines the sizes: NX states, NZ delayed states of which the law
 * and the barriers read the first NZ_READ, NU inputs, NB barriers and NC conditions. */

#define ROOM(count) ((count) > 0 ? (count) : 1) /* C has no empty arrays */
#define NV (NX + NZ) /* the variables: the states, then the delayed states */
#define NV_READ (NX + NZ_READ)
#define NY (NX + NU) /* jitcdde integrates the states, then each input */
#define CONDITION_WIDTH (1 + NU) /* the offset, then the gains */
#define TERMS (NU + NC * CONDITION_WIDTH) /* the nominal inputs, then the conditions */

/* The controller's work for the input that arrives at one time. */
typedef struct {
    double time; /* NaN in the store, at an anchor that has no decision */
    double age[NX]; /* of each measurement */
    double raw[NX], told[NX]; /* the measurement, without its bias and with it */
    double predicted[NV_READ];
    double terms[ROOM(TERMS)];
    double u[ROOM(NU)];
} Decision;

/* One evaluation of the right-hand side. */
typedef struct {
    double time;
    double variables[NV];
    double delays[ROOM(NZ)];
    double applied[ROOM(NU)];
    double slopes[NX];
    bool decided; /* whether the controller acted, and so `decision` is filled in */
    Decision decision;
} Sample;

/* Each reader of the past remembers the anchor that it read last, so that its next search is short. */
typedef struct {
    int lags[ROOM(NZ)], states[NX], input, for_delays;
} Cursors;

typedef struct Route Route;

struct Run {
    Setup setup;
    Cursors cursors;
    double when; /* a time inside the present stretch between two stops: it picks the side of each jump */
    double settled_until, read_beyond; /* the end of the last whole step, and how far beyond it was read */
    double known_until; /* while the controller decides: beyond this time it holds what it cannot foresee */
    double predictor_step; /* the first step of the last prediction, which the next one tries too */
    double responses[ROOM(NC)][ROOM(NU)], natural_step, surveyed_at; /* see terrain.c */
    bool surveyed;
    Route *routes; /* see route.c */
    int last_route;
    bool only_predicting; /* a replay between two updates needs no input */
    double held[ROOM(NU)];
    const double *assumed_input; /* if not null, the estimator predicts under it, and not under its record */
    int active[ROOM(NU + 2 * NC)]; /* the optimiser's last active set */
    int fault;
    Sample *next_sample; /* where the next evaluation leaves its work */
};

/* Completes the given numbers with the terms that hold only those. */
EXPORT void loop_complete(double *numbers)
{
    fixed_terms(numbers, 0, NULL, NULL, numbers + GIVEN_NUMBERS);
}

static void fail(Run *run, int fault, double t)
{
    if (!run->fault) {
        run->fault = fault;
        run->setup.fault_time = t;
    }
}

/* Each call from Python works on its own run, so that threads may share a solution. */
static void begin_call(Run *run, const Setup *setup)
{
    *run = (Run){.setup = *setup, .settled_until = INFINITY, .known_until = INFINITY};
}

static int end_call(const Run *run, Setup *setup)
{
    if (run->fault)
        setup->fault_time = run->setup.fault_time;
    return run->fault;
}

INLINE bool all_finite(const double *values, int count)
{
    double poison = 0; /* turns into NaN, with no branch */
    UNROLLED for (int i = 0; i < count; i++) poison += 0 * values[i];
    return poison == 0;
}

INLINE void fill(double *values, int count, double value)
{
    for (int i = 0; i < count; i++)
        values[i] = value;
}

INLINE void copy(double *target, const double *source, int count)
{
    UNROLLED for (int i = 0; i < count; i++) target[i] = source[i];
}

/* A time moved a little towards another. Jumps lie on stops, so that picks the side of a jump at the end
 * of a stretch, and changes nothing else. */
INLINE double towards(const Run *run, double t, double inside)
{
    double clearance = run->setup.clearance;
    return clearance ? t + clamp(inside - t, -clearance, clearance) : t;
}

/* The time at which the expressions are read, for an evaluation at t. */
INLINE double clock_at(const Run *run, double t)
{
    return towards(run, t, run->when);
}

/* The row of history.input that is in force at time t: its time, then the inputs. */
static const double *known_command(const Run *run, double t)
{
    int passed = count_until(run->setup.commands, run->setup.command_count, 1 + NU, t);
    return run->setup.commands + (passed - 1) * (1 + NU);
}

/* A state that cannot change its sign is kept from doing so by the solver's error. */
INLINE double with_its_sign(const Run *run, int i, double value)
{
    return run->setup.any_sign && run->setup.scales[i].sign * value < 0 ? 0 : value;
}

/* The state whose value, now or earlier, variable k is. It is negative if that is a past rate. */
INLINE int state_of_variable(int k)
{
    return k < NX ? k : IS_PAST_RATE[k - NX] ? -1 : LAGGED_STATE[k - NX];
}

/* The size of a value counts for at most this many times its span, so that a far origin costs no digits. */
#define MOST_SPANS 30
/* Only underflow ends the following of a value. */
#define FLOOR_OF_FOLLOWED 1e-290

INLINE double floor_of(const Scale *scale)
{
    return scale->floor + scale->share * (scale->highest - scale->lowest);
}

/* The error allowed in a step from `before` to `after`. A value that grows out of nothing has the same
 * relative error however short the step is, so a `tiny` step has a floor even if the value is followed. */
INLINE double tolerance(const Scale *scale, double rtol, double before, double after, bool tiny)
{
    double size = fabs(before) > fabs(after) ? fabs(before) : fabs(after);
    double reach = MOST_SPANS * (scale->highest - scale->lowest + fabs(after - before));
    double floor = scale->followed && !tiny ? FLOOR_OF_FOLLOWED : floor_of(scale);
    return rtol * ((reach < size ? reach : size) + floor) + 4 * DBL_EPSILON * size;
}

/* Whether the parabola through three positive values, at 0, `fraction` and 1, falls below zero between. */
INLINE bool dips_below_zero(double first, double fraction, double inner, double last)
{
    if (!(first > 0 && inner > 0 && last > 0))
        return false;
    double curvature = ((last - inner) / (1 - fraction) - (inner - first) / fraction);
    double slope = last - first - curvature; /* at 0 */
    return slope < 0 && slope + 2 * curvature > 0 && slope * slope > 4 * curvature * first;
}
