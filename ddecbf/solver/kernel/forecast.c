/* An ordinary differential equation from a measurement on: the believed model, integrated by the
 * Dormand-Prince 5(4) pair under error control. */

enum Source { FIXED_INPUT, REMEMBERED_INPUT, LAW_INPUT };
enum { STAGES = 7, LAST_STAGE = STAGES - 1, INNER_STAGE = 2, DENSE_TERMS = 5 };

/* A forecast that needs more tries than this is stiff, or slides. */
#define MOST_FORECAST_TRIES 20000
#define FORECAST_SAFETY 0.9
#define FORECAST_MIN_FACTOR 0.1
#define FORECAST_MAX_FACTOR 5
/* A step grows only if its error is below this, since the power that gives its factor is slow. */
#define ERROR_TO_GROW 0.15
/* As shares of the forecast's length: a step that counts as tiny, and the shortest that a delay enforces. */
#define TINY_FORECAST_STEP 1e-6
#define SHORTEST_EXPLICIT_STEP 1e-3
#define LEGS_PER_ALLOCATION 64

static const double NODES[STAGES] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
static const double WEIGHTS[STAGES][LAST_STAGE] = {
    {0},
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
};
static const double ERROR_WEIGHTS[STAGES] = {
    71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40,
};
static const double DENSE_WEIGHTS[STAGES] = {
    -12715105075. / 11282082432,  0,
    87487479700. / 32700410799,   -10690763975. / 1880347072,
    701980252875. / 199316789632, -1453857185. / 822651844,
    69997945. / 29380423,
};

/* One step with its dense output. They are kept only if the model reads delayed states. */
typedef struct {
    double time, length, terms[NX][DENSE_TERMS];
} Leg;

typedef struct {
    Run *run;
    const double *numbers;
    const double *present; /* the true states at `end`, for a measurement that has no delay */
    const double *constant_past; /* for a solution that no measurement precedes */
    double begin, end, step;
    double shift; /* the model's clock less that of the stored commands */
    double inside; /* a time within the present stretch, which picks the side of each jump */
    enum Source source;
    double u[ROOM(NU)]; /* the input, while it is fixed */
    const anchor *last_remembered; /* the loop's last step in the present stretch of remembered input */
    Route *recording; /* if not null, it gets each step */
    Leg *legs;
    int leg_count, tries;
} Forecast;

/* The evaluations within one step. */
typedef struct {
    double rates[STAGES][NX], inputs[STAGES][ROOM(NU)], margins[STAGES][ROOM(NC)];
    double missed[ROOM(NU)]; /* see `find_missed_inputs` */
} Stages;

static void record_stride(Forecast *forecast, double t, double end, bool spanning, const Stages *stages);

/* The dense output of a step in one state, whose rates at the stages lie NX doubles apart. */
INLINE void dense_terms(double step, double from, double to, const double *rates, double *terms)
{
    terms[0] = from;
    terms[1] = to - from;
    terms[2] = step * rates[0] - terms[1];
    terms[3] = terms[1] - step * rates[LAST_STAGE * NX] - terms[2];
    terms[4] = 0;
    for (int stage = 0; stage < STAGES; stage++)
        terms[4] += step * DENSE_WEIGHTS[stage] * rates[stage * NX];
}

/* Its value and its slope at the share s of the step. The terms lie `stride` doubles apart. */
INLINE double dense_value(const double *terms, int stride, double s, double *slope)
{
    double value = *slope = 0;
    for (int order = DENSE_TERMS - 1; order >= 0; order--) {
        *slope = order % 2 ? (1 - s) * *slope - value : s * *slope + value;
        value = terms[order * stride] + (order % 2 ? 1 - s : s) * value;
    }
    return value;
}

/* The time at which the model is read, for an evaluation at t. */
INLINE double model_clock(const Forecast *forecast, double t)
{
    return towards(forecast->run, t, forecast->inside) + forecast->shift;
}

INLINE void believed_rates(const Forecast *forecast, double t, const double *v, const double *u,
                           double *rates)
{
    foreseen_rates(forecast->numbers, model_clock(forecast, t), forecast->run->known_until, v, u, rates);
}

INLINE void believed_delays(const Forecast *forecast, double t, const double *v, double *delays)
{
    foreseen_delays(forecast->numbers, model_clock(forecast, t), forecast->run->known_until, v, NULL, delays);
}

static double told_earlier(Forecast *forecast, int i, double time)
{
    Run *run = forecast->run;
    Decision seen;
    double back = run->setup.onset + greatest(forecast->begin - time, 0);
    if (BIASED)
        measure(run, forecast->end, forecast->present, back, &seen);
    else
        measure_some(run, forecast->end, forecast->present, back, i, i + 1, &seen);
    return seen.told[i];
}

/* State i at an earlier time, as the controller has it: predicted, or from an older report. */
OUTLINE double recall(Forecast *forecast, int i, double time)
{
    if (time <= forecast->begin || !forecast->leg_count)
        return forecast->constant_past ? forecast->constant_past[i] : told_earlier(forecast, i, time);
    int begun = count_until(&forecast->legs->time, forecast->leg_count, sizeof(Leg) / sizeof(double), time);
    const Leg *leg = forecast->legs + begun - 1;
    double slope, value = dense_value(leg->terms[i], 1, (time - leg->time) / leg->length, &slope);
    return with_its_sign(forecast->run, i, value);
}

/* The same for the rate of state i. */
static double recall_rate(Forecast *forecast, int i, double time)
{
    Run *run = forecast->run;
    double sided = clock_at(run, forecast->end) - forecast->end + time;
    if (sided <= forecast->begin || !forecast->leg_count) {
        double back = run->setup.onset + greatest(forecast->begin - time, 0);
        return forecast->constant_past ? 0 : reported_rate(run, forecast->end, forecast->present, back, i);
    }
    int begun = count_until(&forecast->legs->time, forecast->leg_count, sizeof(Leg) / sizeof(double), sided);
    const Leg *leg = forecast->legs + begun - 1;
    double slope;
    dense_value(leg->terms[i], 1, (time - leg->time) / leg->length, &slope);
    return slope / leg->length;
}

/* Completes the states in v with the first `count` delayed states. */
INLINE void add_recalled_lags(Forecast *forecast, double t, int count, double *v)
{
    double delays[ROOM(NZ)];
    if (count)
        believed_delays(forecast, t, v, delays);
    for (int k = 0; k < count; k++)
        if (NEUTRAL && IS_PAST_RATE[k])
            v[NX + k] = recall_rate(forecast, LAGGED_STATE[k], t - delays[k]);
        else
            v[NX + k] = delays[k] > 0 ? recall(forecast, LAGGED_STATE[k], t - delays[k]) : v[LAGGED_STATE[k]];
}

INLINE const anchor *remembered_step(Forecast *forecast, double t)
{
    const anchor *last = forecast->last_remembered;
    return t >= last->time ? last : step_near(forecast->run, &forecast->run->cursors.input, t);
}

INLINE void keep_signs(const Run *run, double *v)
{
    for (int i = 0; !BIASED && run->setup.any_sign && i < NX; i++)
        v[i] = with_its_sign(run, i, v[i]);
}

INLINE void evaluate_stage(Forecast *forecast, double t, double *v, Stages *stages, int stage)
{
    Run *run = forecast->run;
    double *u = stages->inputs[stage], terms[ROOM(TERMS)];
    keep_signs(run, v);
    if (MODEL_READS_LAGS || forecast->source == LAW_INPUT)
        add_recalled_lags(forecast, t, NZ, v);
    if (NU && forecast->source == LAW_INPUT) {
        apply_law(run, forecast->numbers, model_clock(forecast, t), v, terms, u);
        free_margins(run, forecast->numbers, terms, stages->margins[stage]);
    } else if (NU && forecast->source == REMEMBERED_INPUT)
        command_on(run, remembered_step(forecast, t), t, u);
    else
        copy(u, forecast->u, NU);
    believed_rates(forecast, t, v, u, stages->rates[stage]);
}

/* The states at which a stage is evaluated, in a step from v. */
INLINE void states_of_stage(double step, const double *v, const Stages *stages, int stage, double *trial)
{
    double sums[NX];
    UNROLLED for (int i = 0; i < NX; i++) sums[i] = v[i];
    for (int earlier = 0; earlier < stage; earlier++) {
        double weight = step * WEIGHTS[stage][earlier];
        UNROLLED for (int i = 0; i < NX; i++) sums[i] += weight * stages->rates[earlier][i];
    }
    UNROLLED for (int i = 0; i < NX; i++) trial[i] = sums[i];
}

/* Evaluates the stages from `first` up to `end`, of a step from v. Leaves the last one's variables in
 * `trial`. */
INLINE void evaluate_stages(Forecast *forecast, double t, double step, const double *v, int first, int end,
                            Stages *stages, double *trial)
{
    for (int stage = first; stage < end; stage++) {
        states_of_stage(step, v, stages, stage, trial);
        evaluate_stage(forecast, t + NODES[stage] * step, trial, stages, stage);
    }
}

static bool keep_leg(Forecast *forecast, double t, double step, const double *from, const double *to,
                     const Stages *stages)
{
    if (forecast->leg_count % LEGS_PER_ALLOCATION == 0) {
        Leg *more = realloc(forecast->legs, (forecast->leg_count + LEGS_PER_ALLOCATION) * sizeof(Leg));
        if (!more) {
            fail(forecast->run, NO_MEMORY, t);
            return false;
        }
        forecast->legs = more;
    }
    Leg *leg = forecast->legs + forecast->leg_count++;
    *leg = (Leg){.time = t, .length = step};
    for (int i = 0; i < NX; i++)
        dense_terms(step, from[i], to[i], &stages->rates[0][i], leg->terms[i]);
    return true;
}

/* A step must not outrun a delay of the model, or it would read its own result. */
INLINE double longest_explicit_step(const Forecast *forecast, double t, const double *v, double step)
{
    double delays[ROOM(NZ)];
    believed_delays(forecast, t, v, delays);
    for (int k = 0; k < NZ; k++)
        if (delays[k] > 0)
            step =
                least(step, greatest(delays[k], SHORTEST_EXPLICIT_STEP * (forecast->end - forecast->begin)));
    return step;
}

/* Even steps leave no sliver, and stay the same from one prediction to the next. */
INLINE double end_of_even_step(double t, double longest, double stop)
{
    double pieces = (int64_t)least((stop - t) / longest + 0.999999, 1e18);
    return pieces > 1 ? t + (stop - t) / pieces : stop;
}

/* A remembered input bends at each anchor. A step ends on one, and spans others only if it is long
 * enough to gain by that. */
static double end_on_anchor(Forecast *forecast, double t, double end, double stop, bool *spanning)
{
    const anchor *from = remembered_step(forecast, t), *to = remembered_step(forecast, end);
    *spanning = to - from > 2;
    if (from == to || (*spanning && end == stop))
        return end;
    return *spanning ? to->time : from[1].time;
}

/* The stages of a step over several anchors only sample the input, so a pulse could slip between them.
 * Its integral is known, though. This gives what the samples missed of its mean. */
static void find_missed_inputs(Forecast *forecast, double t, double step, Stages *stages)
{
    const anchor *from = remembered_step(forecast, t), *to = remembered_step(forecast, t + step);
    for (int l = 0; l < NU; l++) {
        stages->missed[l] = (cubic_value(to, NX + l, t + step) - cubic_value(from, NX + l, t)) / step;
        for (int stage = 0; stage < LAST_STAGE; stage++)
            stages->missed[l] -= WEIGHTS[LAST_STAGE][stage] * stages->inputs[stage][l];
    }
}

/* The effect of that on the rates, at the end of the step. */
static void find_missed_rates(Forecast *forecast, double end, const Stages *stages, const double *v,
                              double *missed)
{
    double u[ROOM(NU)];
    for (int l = 0; l < NU; l++)
        u[l] = stages->inputs[LAST_STAGE][l] + stages->missed[l];
    believed_rates(forecast, end, v, u, missed);
    for (int i = 0; i < NX; i++)
        missed[i] = fabs(missed[i] - stages->rates[LAST_STAGE][i]);
}

/* Whether the filter may have acted between two stages. */
INLINE bool skips_the_filter(const Stages *stages)
{
    for (int j = 0; j < NC; j++)
        if (dips_below_zero(stages->margins[0][j], NODES[INNER_STAGE], stages->margins[INNER_STAGE][j],
                            stages->margins[LAST_STAGE][j]))
            return true;
    return false;
}

/* The error of a step from v to `trial`, in units of the tolerance. */
INLINE double forecast_error(Forecast *forecast, double t, double step, bool spanning, const Stages *stages,
                             const double *v, const double *trial)
{
    const Setup *setup = &forecast->run->setup;
    bool tiny = step < TINY_FORECAST_STEP * (forecast->end - forecast->begin);
    double missed[NX], error = 0;
    if (spanning)
        find_missed_rates(forecast, t + step, stages, trial, missed);
    for (int i = 0; i < NX; i++) {
        double sum = 0;
        UNROLLED for (int stage = 0; stage < STAGES; stage++) sum +=
            ERROR_WEIGHTS[stage] * stages->rates[stage][i];
        double allowed = tolerance(setup->scales + i, setup->predictor_rtol, v[i], trial[i], tiny);
        error = greatest(error, step * (fabs(sum) + (spanning ? missed[i] : 0)) / allowed);
    }
    if (forecast->source == LAW_INPUT && !tiny && skips_the_filter(stages))
        return greatest(error, 20); /* which halves the step */
    return error;
}

static double forecast_step_factor(double error)
{
    if (isnan(error))
        return FORECAST_MIN_FACTOR;
    return clamp(FORECAST_SAFETY * pow(error, -0.2), FORECAST_MIN_FACTOR, FORECAST_MAX_FACTOR);
}

INLINE void adapt_forecast_step(Forecast *forecast, double step, double error)
{
    double useful = least(FORECAST_MAX_FACTOR * step, forecast->end - forecast->begin);
    if (!(error <= 1))
        forecast->step = step * forecast_step_factor(error);
    else if (error < ERROR_TO_GROW && forecast->step < useful)
        forecast->step = greatest(forecast->step, step * forecast_step_factor(error));
}

/* Moves v from t to `stop`, over which the input has no jump. */
OUTLINE bool advance(Forecast *forecast, double t, double stop, double *v)
{
    Run *run = forecast->run;
    Stages stages;
    double trial[NV];
    forecast->inside = (t + stop) / 2;
    for (int first_stage = 0; t < stop; first_stage = 1) {
        double end = end_of_even_step(t, longest_explicit_step(forecast, t, v, forecast->step), stop);
        bool remembered = NU && forecast->source == REMEMBERED_INPUT, spanning = false;
        if (remembered)
            end = end_on_anchor(forecast, t, end, stop, &spanning);
        double step = end - t;
        if (!(step > 0))
            return false;

        evaluate_stages(forecast, t, step, v, first_stage, STAGES, &stages, trial);
        if (spanning)
            find_missed_inputs(forecast, t, step, &stages);
        double error = forecast_error(forecast, t, step, spanning, &stages, v, trial);
        adapt_forecast_step(forecast, step, error);
        run->setup.predictor_steps++;
        /* A remembered input may need a step for each anchor, however many there are. */
        forecast->tries += !remembered || !(spanning || error <= 1);
        if (forecast->tries > MOST_FORECAST_TRIES)
            return false;
        if (!(error <= 1)) {
            if (!all_finite(stages.rates[0], NX))
                return false;
            continue;
        }

        if (t == forecast->begin)
            run->predictor_step = forecast->step;
        if (NZ && !keep_leg(forecast, t, step, v, trial, &stages))
            return false;
        if (ROBUST && forecast->recording)
            record_stride(forecast, t, end, spanning, &stages);
        copy(v, trial, NX);
        /* The last stage of a step is the first of the next. */
        copy(stages.rates[0], stages.rates[LAST_STAGE], NX);
        copy(stages.inputs[0], stages.inputs[LAST_STAGE], NU);
        copy(stages.margins[0], stages.margins[LAST_STAGE], NC);
        t = end;
    }
    return true;
}

INLINE double next_landmark(const Forecast *forecast, double t)
{
    const Setup *setup = &forecast->run->setup;
    int passed = count_until(setup->landmarks, setup->landmark_count, 1, t + forecast->shift);
    while (passed < setup->landmark_count && setup->landmarks[passed] - forecast->shift <= t)
        passed++; /* by rounding */
    return passed < setup->landmark_count ? setup->landmarks[passed] - forecast->shift : INFINITY;
}

/* The same as `advance`, with a stop at each landmark. */
OUTLINE bool advance_past_landmarks(Forecast *forecast, double t, double stop, double *v)
{
    for (double next; t < stop; t = next)
        if (!advance(forecast, t, next = least(next_landmark(forecast, t), stop), v))
            return false;
    return true;
}

/* An interval of an open-loop solution may take this many tries, so that a stiff case fails quickly. */
#define MOST_TRIES_PER_INTERVAL 2000

/* Many open-loop solutions at the same times, for fitting. Each case has its numbers, inputs that
 * are held from each time to the next, and a row of states for each time, of which the first is given.
 * Where a case fails, its remaining rows stay as they are. */
EXPORT int loop_open(Setup *setup, const double *times, int intervals, int cases, double *numbers,
                     const double *inputs, double *states)
{
    Run run;
    begin_call(&run, setup);
    for (; cases--; numbers += NUMBERS, inputs += intervals * NU, states += (intervals + 1) * NX) {
        Forecast forecast = {
            .run = &run,
            .numbers = numbers,
            .constant_past = states,
            .source = FIXED_INPUT,
            .begin = times[0],
            .end = times[intervals],
            .step = times[intervals] - times[0],
        };
        double v[NV];
        bool solved = true;
        loop_complete(numbers);
        copy(v, states, NX);
        for (int k = 0; solved && k < intervals; k++) {
            copy(forecast.u, inputs + k * NU, NU);
            forecast.tries = MOST_FORECAST_TRIES - MOST_TRIES_PER_INTERVAL;
            solved = advance_past_landmarks(&forecast, times[k], times[k + 1], v);
            if (solved)
                copy(states + (k + 1) * NX, v, NX);
        }
        free(forecast.legs);
    }
    return end_call(&run, setup);
}
