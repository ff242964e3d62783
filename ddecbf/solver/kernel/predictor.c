/* The prediction: a forecast under the input that the predictor's kind assumes.
 * Each `assume_` function sets that input from time t on, and returns until when it holds. */

/* A time this close to an update, in periods, is that update. */
#define AT_UPDATE 1e-7

/* The command that was in force at time t. */
static void recall_command(Run *run, double t, double *u)
{
    if (t < run->setup.onset)
        copy(u, known_command(run, t) + 1, NU);
    else {
        note_reading(run, t);
        command_on(run, step_near(run, &run->cursors.input, t), t, u);
    }
}

static double assume_known_command(Forecast *forecast, double t)
{
    const Setup *setup = &forecast->run->setup;
    const double *row = known_command(forecast->run, t), *next = row + 1 + NU;
    copy(forecast->u, row + 1, NU);
    return next < setup->commands + setup->command_count * (1 + NU) ? *next : INFINITY;
}

static double assume_remembered_command(Forecast *forecast, double t)
{
    Run *run = forecast->run;
    /* The stretch ends at the next jump, or with the last step that the forecast covers in whole. */
    const anchor *last = step_at(run, forecast->end);
    if (last[1].time > forecast->end && last->time > t)
        last--;
    const double *stop = run->setup.stops + 2 * count_until(run->setup.stops, run->setup.stop_count, 2, t);
    while (stop < run->setup.stops + 2 * run->setup.stop_count && stop[0] <= last->time && stop[1] == BEND)
        stop += 2;
    if (stop < run->setup.stops + 2 * run->setup.stop_count && stop[0] <= last->time)
        last = step_at(run, nextafter(stop[0], -INFINITY));
    forecast->source = REMEMBERED_INPUT;
    forecast->last_remembered = last;
    note_reading(run, forecast->end);
    return last[1].time > t ? last[1].time : INFINITY;
}

static double assume_law(Forecast *forecast, double t, double *v)
{
    Run *run = forecast->run;
    const Setup *setup = &run->setup;
    if (!setup->period) {
        forecast->source = LAW_INPUT;
        return INFINITY;
    }
    double periods = (t - setup->onset) / setup->period, update = floor(periods + AT_UPDATE);
    bool beginning = t == forecast->begin;
    if (periods - update < AT_UPDATE || (beginning && setup->assumed_before_control == LAW)) {
        double terms[ROOM(TERMS)];
        forecast->inside = INFINITY;
        add_recalled_lags(forecast, t, NZ_READ, v);
        law_at(run, forecast->numbers, model_clock(forecast, t), v, terms, forecast->u);
    } else if (beginning)
        recall_command(run, t, forecast->u); /* it was chosen before the prediction begins */
    return setup->onset + (update + 1) * setup->period;
}

static double assume_input(Forecast *forecast, double t, double *v)
{
    const Setup *setup = &forecast->run->setup;
    bool early = t < setup->onset;
    int assumed = early ? setup->assumed_before_control : setup->assumed_under_control;
    double until = INFINITY;
    forecast->source = FIXED_INPUT;
    if (!NU)
        return until;
    if (assumed == LAW)
        until = assume_law(forecast, t, v);
    else if (assumed == HELD_COMMAND)
        recall_command(forecast->run, forecast->begin, forecast->u);
    else
        until = early ? assume_known_command(forecast, t) : assume_remembered_command(forecast, t);
    bool changes_at_onset = assumed == COMMAND || assumed != setup->assumed_under_control;
    return early && changes_at_onset ? least(until, setup->onset) : until;
}

/* A forecast that ends at time t, at which the true states are x. */
static Forecast forecast_over(Run *run, double t, double length, const double *x)
{
    return (Forecast){
        .run = run,
        .numbers = run->setup.believed,
        .present = x,
        .begin = t - length,
        .end = t,
        .inside = t,
        .step = run->predictor_step ? run->predictor_step : length,
    };
}

/* Moves the states in v over a part of a forecast. */
OUTLINE void carry_between(Forecast *forecast, double from, double until, double *v)
{
    for (double to; from < until; from = to) {
        to = least(least(assume_input(forecast, from, v), next_landmark(forecast, from)), until);
        if (!(to > from) || !advance(forecast, from, to, v)) {
            fail(forecast->run, BAD_PREDICTION, forecast->end);
            return;
        }
    }
}

/* The prediction for time t from the measurement `told`. */
static void predict(Run *run, double t, const double *x, const double *told, double *predicted)
{
    double v[NV];
    Forecast forecast = forecast_over(run, t, run->setup.lookback, x);
    copy(v, told, NX);
    carry_between(&forecast, forecast.begin, t, v);
    forecast.inside = run->when;
    add_recalled_lags(&forecast, t, NZ_READ, v);
    copy(predicted, v, NV_READ);
    if (NZ)
        free(forecast.legs);
}

/* The time at which the law is evaluated for the input that arrives at time t. The controller commands it
 * earlier by the true input delay, and looks ahead by the one that it assumes. */
INLINE double clock_of_law(const Run *run, double t)
{
    return clock_at(run, t) - (run->setup.onset - run->setup.assumed_input_delay);
}
