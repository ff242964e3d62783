#include "simulator/reports.h"

#include "controller/estimator/update.h"
#include "controller/predictor.h"
#include "simulator/past.h"
#include "simulator/sensors.h"

/* From this mean on, the expansion of a Poisson quantile errs by about a thousandth of a count at most. */
#define LARGE_COUNT 200
/* The solver's error may take the mean of a count this far below zero: in counts, and in tolerances. */
#define NEGLIGIBLE_COUNT 1e-3
#define TOLERANCES_OF_A_COUNT 100

/* The Poisson count at the probability of a normal score. The expansion is that of Giles (2016). */
static double poisson_count(double mean, double score)
{
    if (mean >= LARGE_COUNT) {
        double root = sqrt(mean), square = score * score;
        return floor(mean + root * score + (2 + square) / 6 - score * (2 + square) / 72 / root +
                     (3 * square * square + 7 * square - 16) / 810 / mean);
    }
    double chance = exp(-mean), left = erfc(-score * sqrt(0.5)) / 2 - chance, count = 0;
    while (left > 0 && (count < mean || chance > DBL_EPSILON)) {
        count++;
        chance *= mean / count;
        left -= chance;
    }
    return count;
}

/* The true outputs in the report that arrives at a time, and under a constant delay describes time t. They
 * are those of the measurement that a controller without outputs would get then. Returns the size of
 * the largest state. */
static double true_outputs(Run *run, double arrival, double t, double *values)
{
    const Setup *setup = &run->setup;
    const Estimator *estimator = setup->reporting->estimator;
    double x[NX], v[NV], u[ROOM(NU)], delays[ROOM(NZ)], side = run->side;
    double after_jump = arrival + setup->clearance;
    int step = step_at(states_of(run), after_jump);
    /* The solution so far may end with a jump. */
    if (after_jump >= setup->anchors[step + 1].time)
        copy(x, setup->anchors[step + 1].state, NX);
    else
        states_on(run, step, arrival, x);
    Sensors sensors = {run, arrival, x};
    Reading reading;
    run->side = arrival + SAME_TIME * estimator->period; /* a report comes after a jump */
    read_sensors(&sensors, 0, &reading);
    copy(v, reading.measured, NX);
    for (int i = 0; i < NX; i++)
        t += (setup->reporting->delay - reading.age[i] - setup->latencies[i].mean_of_distribution) / NX;
    plant_delays(setup->numbers, t, v, NULL, delays);
    for (int k = 0; k < NZ; k++)
        if (READ_BY_OUTPUT[k]) {
            for (int i = 0; i < NX; i++)
                reading.unbiased[i] = distributed_state(&sensors, i, reading.age[i] + delays[k]);
            biased_states(setup->numbers, arrival - delays[k], reading.unbiased, NULL, reading.measured);
            v[NX + k] = reading.measured[LAGGED_STATE[k]];
        }
    run->side = side;

    const double *commanded = inputs_before(estimator, t);
    input_disturbances(setup->numbers, t, v, NULL, u);
    for (int l = 0; l < NU; l++)
        u[l] = commanded[l] + (t > 0 ? u[l] : 0);
    output_values(setup->numbers, t, v, u, values);
    double largest = 0;
    for (int i = 0; i < NX; i++)
        largest = greatest(largest, fabs(v[i]));
    return largest;
}

static void make_report(Run *run, int index, double arrival, double t, Report *reports)
{
    const Reporting *reporting = run->setup.reporting;
    const Noise *noise = reporting->noise + (size_t)index * NO;
    double values[NO], *before = reporting->last_outputs;
    double largest_state = true_outputs(run, arrival, t, values);
    for (int o = 0; o < NO; o++) {
        const OutputKind *kind = reporting->estimator->kinds + o;
        bool is_too_early =
            (index + 0.5) * reporting->estimator->period < kind->span; /* no period has passed yet */
        double value = kind->increase ? values[o] - (index ? before[o] : values[o]) : values[o];
        double level = is_long_increase(kind) ? largest_state : fabs(values[o]);
        double negligible = NEGLIGIBLE_COUNT + TOLERANCES_OF_A_COUNT * run->setup.rtol * level;
        if (!isfinite(value) || (kind->counted && !is_too_early && value < -negligible))
            fail(&run->status, BAD_REPORT, t);
        value = is_too_early ? NAN : unwrapped(kind, value * noise[o].factor + noise[o].offset, 0);
        bool counted = kind->counted && isfinite(value);
        reports[o].value = counted ? poisson_count(greatest(value, 0), noise[o].score) : value;
    }
    copy(before, values, NO);
}

/* Hands the filter the reports that have arrived by a time of the controller. */
static void deliver_reports(Run *run, double now)
{
    Reporting *reporting = run->setup.reporting;
    double period = reporting->estimator->period;
    for (; reporting->reports_made < reporting->report_room && is_running(run); reporting->reports_made++) {
        double t = run->setup.start + reporting->reports_made * period, arrival = t + reporting->delay;
        if (arrival > now + SAME_TIME * period)
            return;
        Report *reports = reporting->reports + (size_t)reporting->reports_made * NO;
        make_report(run, reporting->reports_made, least(arrival, now), least(t, now), reports);
        absorb(&run->controller, arrival, arrival - reporting->assumed_delay, reports);
    }
}

/* Makes the updates whose inputs arrive by time t. */
static void catch_up(Run *run, double t)
{
    Setup *setup = &run->setup;
    const Reporting *reporting = setup->reporting;
    run->controller.estimator = reporting->estimator;
    /* Until the first input arrives, the estimate on show is the first guess, predicted for t = 0. */
    if (setup->onset && !setup->update_count) {
        make_update(&run->controller, 0, false, setup->updates);
        setup->update_count = 1;
    }
    while (setup->update_count < reporting->update_room && is_running(run)) {
        double now = (setup->update_count - (setup->onset > 0)) * reporting->hold;
        if (setup->onset + now > t + AT_UPDATE * reporting->hold)
            return;
        deliver_reports(run, now);
        if (is_running(run))
            make_update(&run->controller, setup->onset + now, true, setup->updates + setup->update_count);
        setup->update_count += is_running(run);
    }
}

Status catch_up_with_reports(Setup *setup, double t)
{
    Run run;
    begin_run(&run, setup);
    catch_up(&run, t);
    setup->update_count = run.setup.update_count;
    return run.status;
}

const Update *update_at(const Run *run, double t)
{
    const Update *updates = run->setup.updates;
    return updates + last_until(&updates->time, run->setup.update_count, DOUBLES_IN(Update), t);
}

void decide_from_reports(Run *run, double t, Decision *decision)
{
    if (run->setup.reporting)
        catch_up(run, t);
    const Update *update = update_at(run, t + AT_UPDATE * run->setup.period);
    copy(decision->predicted, update->estimate, NX);
    copy(decision->predicted + NX, update->lags, NZ_READ);
    copy(decision->terms, update->terms, TERMS);
    copy(decision->u, update->u, NU);
    copy(decision->proposal, update->proposal, NU);
    decision->standing = update->standing;
    decision->clock = clock_of_law(&run->controller, update->time);
}
