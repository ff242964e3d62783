/* The plant's side of a loop with outputs: it makes the reports, and keeps the controller's updates. */

/* From this mean on, the expansion of a Poisson quantile errs by about a thousandth of a count at most. */
#define LARGE_COUNT 200
/* The solver's error may take the mean of a count this far below zero: in counts, and in tolerances. */
#define NEGLIGIBLE_COUNT 1e-3
#define TOLERANCES_OF_A_COUNT 100

/* The chance in one report. It is drawn beforehand, so that every solution of a run sees the same. */
typedef struct {
    double factor, offset; /* on the true value; NaN for a report that is lost */
    double score; /* a standard normal number, which picks the count */
} Luck;

/* The Poisson count at the probability of a normal score. The expansion is that of Giles (2016). */
static double poisson_count(double mean, double score)
{
    if (mean >= LARGE_COUNT) {
        double root = sqrt(mean), square = score * score;
        return floor(mean + root * score + (2 + square) / 6 - score * (2 + square) / 72 / root +
                     (3 * square * square + 7 * square - 16) / 810 / mean);
    }
    double left = erfc(-score * sqrt(0.5)) / 2, chance = exp(-mean), count = 0;
    while ((left -= chance) > 0 && (count < mean || chance > DBL_EPSILON))
        chance *= mean / ++count;
    return count;
}

/* The true outputs in the report that arrives at a time, and under a constant delay describes time t. They
 * are those of the measurement that a controller without outputs would get then. */
static void true_outputs(Run *run, double arrival, double t, double *values)
{
    const Estimation *estimation = run->setup.estimation;
    double x[NX], v[NV], u[ROOM(NU)], delays[ROOM(NZ)], when = run->when;
    const anchor *step = step_at(run, arrival);
    /* The solution so far may end with a jump of the history. */
    if (arrival >= step[1].time)
        copy(x, step[1].state, NX);
    else
        states_on(run, step, arrival, x);
    Decision seen;
    run->when = arrival + SAME_TIME * estimation->period; /* a report comes after a jump */
    measure(run, arrival, x, 0, &seen);
    copy(v, seen.told, NX);
    for (int i = 0; i < NX; i++)
        t += (estimation->delay - seen.age[i] - run->setup.latencies[i].mean_spread) / NX;
    model_delays(run->setup.plant, t, v, NULL, delays);
    for (int k = 0; k < NZ; k++)
        if (READ_BY_OUTPUT[k]) {
            for (int i = 0; i < NX; i++)
                seen.raw[i] = spread_state(run, i, arrival, x, seen.age[i] + delays[k]);
            reports(run->setup.plant, arrival - delays[k], seen.raw, NULL, seen.told);
            v[NX + k] = seen.told[LAGGED_STATE[k]];
        }
    run->when = when;

    const double *commanded = inputs_before(estimation, t);
    input_pushes(run->setup.plant, t, v, NULL, u);
    for (int l = 0; l < NU; l++)
        u[l] = commanded[l] + (t > 0 ? u[l] : 0);
    output_values(run->setup.plant, t, v, u, values);
}

static void make_report(Run *run, int index, double arrival, double t, Report *reports)
{
    const Estimation *estimation = run->setup.estimation;
    const Luck *luck = (const Luck *)estimation->luck + (size_t)index * NO;
    double values[NO], *before = estimation->last_outputs;
    true_outputs(run, arrival, t, values);
    for (int o = 0; o < NO; o++) {
        const OutputKind *kind = estimation->kinds + o;
        double value = !kind->increase ? values[o] : index ? values[o] - before[o] : 0 * values[o];
        double negligible = NEGLIGIBLE_COUNT + TOLERANCES_OF_A_COUNT * run->setup.rtol * fabs(values[o]);
        if (!isfinite(value) || (kind->counted && value < -negligible))
            fail(run, BAD_REPORT, t);
        value = value * luck[o].factor + luck[o].offset;
        if (kind->increase && !index)
            value = NAN; /* no period has passed yet */
        bool counted = kind->counted && isfinite(value);
        reports[o].value = counted ? poisson_count(greatest(value, 0), luck[o].score) : value;
    }
    copy(before, values, NO);
}

/* Hands the filter the reports that have arrived by a time of the controller. */
static void deliver_reports(Run *run, double now)
{
    Estimation *estimation = run->setup.estimation;
    for (; estimation->reports_made < estimation->report_room && !run->fault; estimation->reports_made++) {
        double t = run->setup.start + estimation->reports_made * estimation->period;
        double arrival = t + estimation->delay;
        if (arrival > now + SAME_TIME * estimation->period)
            return;
        Report *reports = (Report *)estimation->reports + (size_t)estimation->reports_made * NO;
        make_report(run, estimation->reports_made, least(arrival, now), least(t, now), reports);
        absorb(run, arrival, arrival - estimation->assumed_delay, reports);
    }
}

/* Makes the updates whose inputs arrive by time t. */
static void catch_up(Run *run, double t)
{
    Setup *setup = &run->setup;
    Estimation *estimation = setup->estimation;
    Update *updates = setup->updates;
    /* Until the first input arrives, the estimate on show is the first guess, carried on to t = 0. */
    if (setup->onset && !setup->update_count) {
        Belief belief;
        estimate_for(run, 0, &belief, updates + setup->update_count++);
    }
    while (setup->update_count < estimation->update_room && !run->fault) {
        double now = (setup->update_count - (setup->onset > 0)) * estimation->hold;
        if (setup->onset + now > t + AT_UPDATE * estimation->hold)
            return;
        deliver_reports(run, now);
        if (!run->fault)
            command(run, setup->onset + now, updates + setup->update_count);
        setup->update_count += !run->fault;
    }
}

/* A loop without inputs has no stops for its updates, so they are made once it is solved. */
EXPORT int loop_catch_up(Setup *setup, double t)
{
    Run run;
    begin_call(&run, setup);
    catch_up(&run, t);
    setup->update_count = run.setup.update_count;
    return end_call(&run, setup);
}

static const Update *update_at(const Run *run, double t)
{
    const Update *updates = run->setup.updates;
    int passed = count_until(&updates->time, run->setup.update_count, sizeof(Update) / sizeof(double), t);
    return updates + (passed ? passed - 1 : 0);
}

/* The decision of the update at time t. While the run is being solved, that update is made first. */
static void decide_from_reports(Run *run, double t, Decision *decision)
{
    if (run->setup.estimation)
        catch_up(run, t);
    run->known_until = INFINITY;
    const Update *update = update_at(run, t + AT_UPDATE * run->setup.period);
    *decision = (Decision){.time = t};
    copy(decision->predicted, update->estimate, NX);
    copy(decision->predicted + NX, update->lags, NZ_READ);
    copy(decision->terms, update->terms, TERMS);
    copy(decision->u, update->u, NU);
}

/* The controller's knowledge in a row of the replay. It is held from one update to the next. */
static void fill_estimates(const Run *run, double t, double *row)
{
    const Update *update = update_at(run, run->setup.period ? run->when : t);
    double absent = run->when < 0 ? NAN : 0;
    for (int i = 0; i < NE; i++) {
        row[COLUMN_ESTIMATE + i] = update->estimate[i] + absent;
        row[COLUMN_SPREAD + i] = update->spread[i] + absent;
    }
    for (int i = 0; i < NX; i++)
        row[COLUMN_MEASURED + i] = row[COLUMN_BIAS + i] = absent; /* no state is measured */
    for (int i = 0; i < NV_READ; i++) {
        row[COLUMN_PREDICTED + i] = (i < NX ? update->estimate[i] : update->lags[i - NX]) + absent;
        row[COLUMN_ERROR + i] = row[COLUMN_PREDICTED + i] - row[COLUMN_STATE + i];
    }
}
