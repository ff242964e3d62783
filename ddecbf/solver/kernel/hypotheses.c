/* The hypotheses of the robust predictor, and the conditions at the prediction of each.
 *
 * A hypothesis is a point in the unit box of the axes: a measurement delay, an input delay, parameters, and
 * under a hold the time since the update. One of them is the truth, and predicts the true state. */

#define CONDITIONS_SIZE ROOM(NC *CONDITION_WIDTH)
/* Finite differences in the input use this share of its size. */
#define INPUT_NUDGE 1e-4

typedef struct {
    double at[MOST_AXES];
    double conditions[CONDITIONS_SIZE];
} Hypothesis;

/* The hypotheses that one decision has looked at, for the input that arrives at time t. */
typedef struct {
    Run *run;
    double t;
    const double *x, *told, *ages;
    double u[ROOM(NU)]; /* the input so far; under a hold the conditions depend on it */
    Route *route;
    Hypothesis *known;
    int count;
} Inquiry;

/* What a point stands for. */
typedef struct {
    double measurement_delay, input_delay, held_for;
    double numbers[NUMBERS];
} Assumptions;

static void assumptions_at(const Setup *setup, const double *at, Assumptions *assumed)
{
    assumed->measurement_delay = setup->lookback - setup->assumed_input_delay;
    assumed->input_delay = setup->assumed_input_delay;
    assumed->held_for = 0;
    copy(assumed->numbers, setup->believed, NUMBERS);
    bool changed = false;
    for (int k = 0; k < setup->axis_count; k++) {
        const Axis *axis = setup->axes + k;
        double value = axis->low * (1 - at[k]) + axis->high * at[k];
        if (axis->role == MEASUREMENT_DELAY)
            assumed->measurement_delay = value;
        else if (axis->role == INPUT_DELAY)
            assumed->input_delay = value;
        else if (axis->role == TIME_IN_HOLD)
            assumed->held_for = value;
        else {
            assumed->numbers[axis->number] = value;
            changed = true;
        }
    }
    if (changed)
        loop_complete(assumed->numbers);
}

/* Moves the states in v as a short push on one input would, whose integral is `amount`. */
static void kick(Forecast *forecast, int input, double amount, double *v)
{
    double u[ROOM(NU)] = {0}, idle[NX], driven[NX];
    add_recalled_lags(forecast, forecast->begin, NZ, v);
    believed_rates(forecast, forecast->begin, v, u, idle);
    u[input] = 1;
    believed_rates(forecast, forecast->begin, v, u, driven);
    for (int i = 0; i < NX; i++)
        v[i] += amount * (driven[i] - idle[i]);
}

/* The variables and the terms of the law under one hypothesis, with the input u during the hold.
 *
 * The controller knows its commands by its own clock. It goes through those of the two delays that it
 * assumes, which end with the present one. The true input delay only says where they are stored. */
OUTLINE void predict_under(Inquiry *inquiry, const double *at, const double *u, int kicked, double amount,
                           double *predicted, double *terms)
{
    Run *run = inquiry->run;
    Assumptions assumed;
    assumptions_at(&run->setup, at, &assumed);
    double t = inquiry->t, until = t + assumed.held_for, v[NV];
    Forecast forecast = forecast_over(run, t, assumed.measurement_delay + assumed.input_delay, inquiry->x);
    forecast.numbers = assumed.numbers;
    forecast.shift = assumed.input_delay - run->setup.onset;
    copy(v, inquiry->told, NX);
    double reached = forecast.begin;
    if (amount)
        kick(&forecast, kicked, amount, v);
    else if (inquiry->route && inquiry->route->until > reached) {
        /* The time in the hold has no part in the way to the present. */
        arrive(&forecast, inquiry->route, at, run->setup.axis_count - (run->setup.period > 0), v);
        reached = inquiry->route->until;
    }
    carry_between(&forecast, reached, t, v);
    forecast.source = FIXED_INPUT;
    forecast.step = until - t;
    forecast.tries = 0;
    copy(forecast.u, u, NU);
    if (!advance_past_landmarks(&forecast, t, until, v))
        fail(run, BAD_PREDICTION, t);
    forecast.inside = assumed.held_for ? t : run->when;
    add_recalled_lags(&forecast, until, NZ_READ, v);
    copy(predicted, v, NV_READ);
    foreseen_terms(assumed.numbers, model_clock(&forecast, until), run->known_until, v, NULL, terms);
    free(forecast.legs);
}

static void conditions_under(Inquiry *inquiry, const double *at, const double *u, double *conditions)
{
    double predicted[NV_READ], terms[ROOM(TERMS)];
    predict_under(inquiry, at, u, 0, 0, predicted, terms);
    copy(conditions, terms + NU, NC * CONDITION_WIDTH);
    if (!all_finite(conditions, NC * CONDITION_WIDTH))
        fail(inquiry->run, BAD_INPUT, inquiry->t);
}

/* The hypothesis at a point, which is predicted only once. It is null if there is no room for another. */
static const Hypothesis *hypothesis_at(Inquiry *inquiry, const double *at)
{
    int axes = inquiry->run->setup.axis_count;
    for (int k = 0; k < inquiry->count; k++)
        if (same_point(inquiry->known[k].at, at, axes))
            return inquiry->known + k;
    if (inquiry->count == MOST_HYPOTHESES || inquiry->run->fault)
        return NULL;
    Hypothesis *added = inquiry->known + inquiry->count++;
    copy(added->at, at, axes);
    conditions_under(inquiry, at, inquiry->u, added->conditions);
    return added;
}

INLINE double margin_under(const Inquiry *inquiry, const Hypothesis *hypothesis, int j)
{
    return value_of(hypothesis->conditions + j * CONDITION_WIDTH, inquiry->u);
}

/* The time in the hold, if there is one, is the last axis. */
INLINE bool is_within_hold(const Setup *setup, const Hypothesis *hypothesis)
{
    return setup->period && hypothesis->at[setup->axis_count - 1] > 0;
}

/* A new input leads elsewhere during the hold. */
static void forget_the_hold(Inquiry *inquiry)
{
    int kept = 0;
    for (int k = 0; k < inquiry->count; k++)
        if (!is_within_hold(&inquiry->run->setup, inquiry->known + k))
            inquiry->known[kept++] = inquiry->known[k];
    inquiry->count = kept;
}

/* Within a hold the state itself depends on the input. This adds that effect to the gains of the
 * conditions, to first order around the input so far. */
static void linearise_in_the_input(Inquiry *inquiry, const Hypothesis *hypothesis, double *conditions)
{
    const double *numbers = inquiry->run->setup.believed;
    for (int l = 0; l < NU; l++) {
        double u[ROOM(NU)], moved[CONDITIONS_SIZE], size = fabs(inquiry->u[l]);
        for (int j = 0; j < NC; j++) {
            const double *condition = hypothesis->conditions + j * CONDITION_WIDTH;
            if (condition[1 + l])
                size = greatest(size, least(fabs(condition[0] / condition[1 + l]), HIGH(l) - LOW(l)));
        }
        copy(u, inquiry->u, NU);
        u[l] += INPUT_NUDGE * (size ? size : 1);
        conditions_under(inquiry, hypothesis->at, u, moved);
        for (int j = 0; j < NC; j++) {
            double *condition = conditions + j * CONDITION_WIDTH;
            double change = value_of(moved + j * CONDITION_WIDTH, u) - margin_under(inquiry, hypothesis, j);
            double gain = change / (u[l] - inquiry->u[l]);
            condition[0] += (condition[1 + l] - gain) * inquiry->u[l];
            condition[1 + l] = gain;
        }
    }
}
