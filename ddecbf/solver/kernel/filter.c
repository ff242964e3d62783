/* The square-root filter: it takes in a report, and it predicts. */

/* No count is certain, even where none is expected. */
#define LEAST_VARIANCE_OF_A_COUNT 0.01
/* A report without noise is trusted to this many roundings of its value. */
#define ROUNDINGS_OF_A_REPORT 1000
/* A random walk moves what integrates it as much as this share of its variance would at the start. */
#define SHARE_OF_DRIFT_AT_START (1. / 3)
/* What is learnt counts for at most this many of the spreads that are left, so that it cannot overflow. */
#define MOST_LEARNT 1e4

/* A report of one output, and what the filter expected of it. */
typedef struct {
    double value, expected, spread;
} Report;

static void outputs_at(Run *run, const Sigma *sigma, double t, double values[POINTS][NO])
{
    const double *u = inputs_before(run->setup.estimation, t);
    for (int point = 0; point <= 2 * sigma->pairs; point++) {
        double v[NV];
        variables_of(run, sigma, point, t, v);
        output_values(sigma->numbers[point], t, v, u, values[point]);
    }
}

/* The quantities at the sigma points, as the last rows of a factor. */
static void expand_quantities(const Sigma *sigma, Factor *factor)
{
    factor->columns = factor->inherited = 2 * sigma->pairs;
    for (int i = 0; i < NX; i++)
        factor->mean[NO + i] = expand(sigma, &sigma->states[0][i], NX, factor->rows[NO + i]);
    for (int i = NX; i < NE; i++)
        factor->mean[NO + i] =
            expand(sigma, &sigma->numbers[0][ESTIMATED_NUMBER[i - NX]], NUMBERS, factor->rows[NO + i]);
}

static void add_drift(const Estimation *estimation, double duration, Factor *factor)
{
    for (int i = 0; i < NE; i++)
        if (estimation->drift[i]) {
            int column = add_column(factor);
            factor->rows[NO + i][column] = estimation->drift[i] * sqrt(duration);
        }
}

/* Carries what the reports have taught along with the sigma points, to first order. The belief is still the
 * one from which they were drawn. Only the warnings read this, so a prediction skips it. */
static void carry_learnt(const Sigma *sigma, const Factor *factor, Belief *belief)
{
    for (int column = 0; column < NE; column++) {
        double blend[ND] = {0}; /* the column in the directions of doubt */
        for (int i = 0; i < NE; i++)
            if (belief->root[i][i])
                blend[i] = (belief->learnt[i][column] - dot(belief->root[i], blend, i)) / belief->root[i][i];
        double scale = least(MOST_LEARNT / sqrt(dot(blend, blend, NE)), 1);
        for (int i = 0; i < NE; i++) {
            double sum = 0;
            for (int pair = 0; pair < sigma->pairs; pair++)
                sum += blend[sigma->columns[pair]] * factor->rows[NO + i][2 * pair];
            belief->learnt[i][column] = scale * sum;
        }
    }
}

/* Adds what the present reports explain: the first NO columns of a triangle. */
static void add_learnt(double explained[NO + NE][NO + NE], Belief *belief)
{
    Factor factor;
    double triangle[NO + NE][NO + NE];
    factor.columns = NO + NE;
    for (int i = 0; i < NE; i++) {
        copy(factor.rows[NO + i], explained[NO + i], NO);
        copy(factor.rows[NO + i] + NO, belief->learnt[i], NE);
    }
    triangularise(&factor, NO, triangle);
    for (int i = 0; i < NE; i++)
        copy(belief->learnt[i], triangle[NO + i] + NO, NE);
}

/* Makes the belief that of the quantities in a factor, given the `reports` if there are any. */
static void condition(Run *run, Factor *factor, const Report *reports, Belief *belief)
{
    double triangle[NO + NE][NO + NE], surprises[NO] = {0};
    triangularise(factor, reports ? 0 : NO, triangle);
    for (int o = 0; reports && o < NO; o++)
        if (triangle[o][o])
            surprises[o] =
                (reports[o].value - factor->mean[o] - dot(triangle[o], surprises, o)) / triangle[o][o];
    for (int i = 0; i < NE; i++) {
        const double *row = triangle[NO + i];
        double explained = dot(row, row, NO), left = dot(row + NO, row + NO, NE), before = belief->mean[i];
        belief->mean[i] = factor->mean[NO + i] + dot(row, surprises, NO);
        copy(belief->root[i], row + NO, NE);
        note_pressing(run, belief, i, before);
        if (explained)
            belief->remaining[i] *= sqrt(left / (left + explained));
        if (!isfinite(belief->mean[i] + left))
            fail(run, BAD_ESTIMATE, belief->time);
    }
    if (reports)
        add_learnt(triangle, belief);
    if (NZ && !run->fault)
        condition_past(past_of(run->setup.estimation, belief), factor, triangle, surprises);
    keep_positive(run->setup.estimation, belief);
}

/* Moves the belief to a time, and then adds the drift of this duration. */
static void move(Run *run, Belief *belief, double to, double duration)
{
    Sigma sigma;
    Factor factor;
    draw_sigma_points(run, belief, &sigma);
    carry(run, &sigma, belief->time, to);
    belief->time = to;
    expand_quantities(&sigma, &factor);
    if (belief == run->setup.estimation->belief)
        carry_learnt(&sigma, &factor, belief);
    expand_past(run->setup.estimation, &sigma, to);
    add_drift(run->setup.estimation, duration, &factor);
    condition(run, &factor, NULL, belief);
}

static void move_by_periods(Run *run, Belief *belief, double to)
{
    double period = run->setup.estimation->period;
    while (to - belief->time > SAME_TIME * period && !run->fault) {
        double next = least(belief->time + period, to);
        move(run, belief, next, next - belief->time);
    }
}

/* Widens the belief by the drift of this duration. */
static void diffuse(Run *run, Belief *belief, double duration)
{
    Factor factor;
    Past *past = past_of(run->setup.estimation, belief);
    factor.columns = factor.inherited = NE + (NZ ? past->directions : 0);
    if (NZ) {
        EACH_COEFFICIENT (past, each)
            copy(each->work, each->root, factor.columns);
    }
    for (int i = 0; i < NE; i++) {
        factor.mean[NO + i] = belief->mean[i];
        fill(factor.rows[NO + i], factor.columns, 0);
        copy(factor.rows[NO + i], belief->root[i], NE);
    }
    add_drift(run->setup.estimation, duration, &factor);
    condition(run, &factor, NULL, belief);
}

/* The prediction for a time. Where only parameters drift, the sigma points go there in one leg. */
static void foresee(Run *run, Belief *belief, double to)
{
    const Estimation *estimation = run->setup.estimation;
    double duration = to - belief->time;
    if (dot(estimation->drift, estimation->drift, NX))
        move_by_periods(run, belief, to);
    else if (duration > 0) {
        diffuse(run, belief, SHARE_OF_DRIFT_AT_START * duration);
        move(run, belief, to, (1 - SHARE_OF_DRIFT_AT_START) * duration);
    }
}

/* Adds what each new drift does to the outputs at time t. */
static void show_drift_in_outputs(Run *run, const Sigma *sigma, double t, Factor *factor)
{
    const double *u = inputs_before(run->setup.estimation, t);
    double centre[NO], moved[NO], quantities[NE], v[NV], numbers[NUMBERS];
    variables_of(run, sigma, 0, t, v);
    output_values(sigma->numbers[0], t, v, u, centre);
    for (int column = factor->inherited; column < factor->columns; column++) {
        for (int i = 0; i < NE; i++)
            quantities[i] = (i < NX ? sigma->states[0][i] : sigma->numbers[0][ESTIMATED_NUMBER[i - NX]]) +
                            factor->rows[NO + i][column];
        place_point(run, quantities, v, numbers);
        if (NZ)
            add_remembered_lags(run, sigma->past, 0, numbers, (Moment){t, INFINITY, t}, v);
        output_values(numbers, t, v, u, moved);
        for (int o = 0; o < NO; o++)
            factor->rows[o][column] = moved[o] - centre[o];
    }
}

/* The variance of the noise, averaged over what the output may be. It does not depend on the report, so a
 * low or a zero count gets no more weight than a high one. */
static double variance_of_noise(const OutputKind *kind, double mean, double variance)
{
    double of_counting = kind->counted ? greatest(mean, LEAST_VARIANCE_OF_A_COUNT) : 0;
    return kind->fixed_variance + kind->relative_variance * (mean * mean + variance) + of_counting;
}

/* Moves the belief to time t, and fills a factor with its outputs and its quantities there.
 * `blurs` gets the error that the solver leaves in each output. */
static void expect_outputs(Run *run, Belief *belief, double t, Factor *factor, double *blurs)
{
    const Estimation *estimation = run->setup.estimation;
    double before[POINTS][NO], values[POINTS][NO], duration = greatest(t - belief->time, 0);
    Sigma sigma;
    draw_sigma_points(run, belief, &sigma);
    outputs_at(run, &sigma, belief->time, before);
    carry(run, &sigma, belief->time, t);
    outputs_at(run, &sigma, t, values);
    belief->time = t;
    for (int o = 0; o < NO; o++) {
        blurs[o] = TOLERANCES_PER_RTOL * estimation->rtol * fmax(fabs(values[0][o] - before[0][o]), 0) +
                   ROUNDINGS_OF_A_REPORT * DBL_EPSILON * fabs(values[0][o]);
        for (int point = 0; estimation->kinds[o].increase && point <= 2 * sigma.pairs; point++)
            values[point][o] -= before[point][o];
        factor->mean[o] = expand(&sigma, &values[0][o], NO, factor->rows[o]);
    }
    expand_quantities(&sigma, factor);
    carry_learnt(&sigma, factor, belief);
    add_drift(estimation, duration, factor);
    show_drift_in_outputs(run, &sigma, t, factor);
    expand_past(estimation, &sigma, t);
}

/* Takes in the reports on time t, of which a missing one is NaN, and notes what it expected of each.
 * A report is left out, and has no expectation, if what it covers begins before the time of the belief. */
static void absorb(Run *run, double arrival, double t, Report *reports)
{
    const Estimation *estimation = run->setup.estimation;
    Belief *belief = estimation->belief;
    bool usable[NO], any = false;
    for (int o = 0; o < NO; o++) {
        double begin = t - estimation->kinds[o].increase * estimation->period;
        any |= usable[o] = !isnan(reports[o].value) && begin >= belief->time - SAME_TIME * estimation->period;
        reports[o].expected = reports[o].spread = NAN;
    }
    if (!any)
        return;
    Factor factor;
    double blurs[NO];
    run->known_until = arrival + run->setup.clearance;
    move_by_periods(run, belief, t - estimation->period);
    expect_outputs(run, belief, t, &factor, blurs);
    for (int o = 0; o < NO; o++) {
        double *row = factor.rows[o];
        if (!usable[o]) {
            fill(row, factor.columns, 0);
            continue;
        }
        double variance = dot(row, row, factor.columns);
        double noise =
            variance_of_noise(estimation->kinds + o, factor.mean[o], variance) + blurs[o] * blurs[o];
        int column = add_column(&factor);
        row[column] = sqrt(noise);
        reports[o].expected = factor.mean[o];
        reports[o].spread = sqrt(variance + noise);
    }
    condition(run, &factor, reports, belief);
}

EXPORT int loop_absorb(Setup *setup, double arrival, double t, Report *reports)
{
    Run run;
    begin_call(&run, setup);
    absorb(&run, arrival, t, reports);
    return end_call(&run, setup);
}
