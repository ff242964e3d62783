/* Carries the sigma points through time, under the inputs that were commanded.
 *
 * All take the same Dormand-Prince steps, so that their differences are smooth. The tolerance rests on the
 * points alone: one from the plant's scales would let the controller see the plant. */

/* The error of a step is measured against its change and the spread, which are far less than the state. */
#define TOLERANCES_PER_RTOL 100
/* A time this close to another, in periods of the reports, is the same. */
#define SAME_TIME 1e-9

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

/* One step of one point. The errors of its states are merged into `errors`. */
INLINE void step_point(const double *numbers, const double *times, double step, const double *u,
                       const double *from, double *to, double *errors)
{
    double rates[STAGES][NX], v[NX];
    UNROLLED for (int stage = 0; stage < STAGES; stage++)
    {
        UNROLLED for (int i = 0; i < NX; i++)
        {
            v[i] = from[i];
            UNROLLED for (int earlier = 0; earlier < stage; earlier++) v[i] +=
                step * WEIGHTS[stage][earlier] * rates[earlier][i];
        }
        model_rates(numbers, times[stage], v, u, rates[stage]);
    }
    UNROLLED for (int i = 0; i < NX; i++)
    {
        double sum = 0;
        UNROLLED for (int stage = 0; stage < STAGES; stage++) sum += ERROR_WEIGHTS[stage] * rates[stage][i];
        errors[i] = greatest(errors[i], fabs(step * sum));
        to[i] = v[i];
    }
}

/* Tries a step of all points, and returns its error in units of the tolerance. */
OUTLINE double step_points(const Estimation *estimation, const Sigma *sigma, double t, double end,
                           const double *u, double trial[POINTS][NX])
{
    /* A term that jumps at either end is read from within the step. */
    double inset = least(64 * DBL_EPSILON * (fabs(t) + fabs(end) + estimation->period), (end - t) / 2);
    double times[STAGES], errors[NX] = {0}, error = 0;
    for (int stage = 0; stage < STAGES; stage++)
        times[stage] = clamp(t + NODES[stage] * (end - t), t + inset, end - inset);
    for (int point = 0; point <= 2 * sigma->pairs; point++)
        step_point(sigma->numbers[point], times, end - t, u, sigma->states[point], trial[point], errors);
    for (int i = 0; i < NX; i++) {
        double centre = sigma->states[0][i], extent = 0;
        for (int point = 0; point <= 2 * sigma->pairs; point++)
            extent = greatest(extent, fabs(trial[point][i] - centre));
        double allowed = estimation->rtol * (TOLERANCES_PER_RTOL * extent + estimation->floors[i]);
        error = greatest(error, errors[i] / (allowed + 4 * DBL_EPSILON * fabs(centre)));
    }
    return error;
}

/* From t to `stop`, under one input. `step` is the length to try, and is adapted. */
static bool carry_under(const Estimation *estimation, Sigma *sigma, double t, double stop, const double *u,
                        double *step)
{
    double trial[POINTS][NX];
    for (int tries = 0; t < stop; tries++) {
        double end = end_of_even_step(t, *step, stop);
        if (!(end > t) || tries > MOST_FORECAST_TRIES)
            return false;
        double error = step_points(estimation, sigma, t, end, u, trial);
        if (!(error <= 1)) {
            *step = (end - t) * forecast_step_factor(error);
            continue;
        }
        if (error < ERROR_TO_GROW && *step < FORECAST_MAX_FACTOR * (end - t))
            *step = greatest(*step, (end - t) * forecast_step_factor(error));
        memcpy(sigma->states, trial, (1 + 2 * sigma->pairs) * sizeof trial[0]);
        t = end;
    }
    return true;
}

static void carry(Run *run, Sigma *sigma, double from, double to)
{
    const Estimation *estimation = run->setup.estimation;
    const double *last = estimation->commands + (estimation->command_count - 1) * (1 + NU);
    const double *command = command_at(estimation, from);
    const Forecast clock = {.run = run};
    double step = to - from;
    for (double t = from, stop; t < to && !run->fault; t = stop) {
        while (command < last && command[1 + NU] <= t)
            command += 1 + NU;
        stop = least(least(command < last ? command[1 + NU] : INFINITY, next_landmark(&clock, t)), to);
        if (!carry_under(estimation, sigma, t, stop, command + 1, &step))
            fail(run, BAD_ESTIMATE, to);
    }
}
