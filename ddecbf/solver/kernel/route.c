/* Work that the predictions of the robust predictor share.
 *
 * All go through the same commands, so the longest one records its steps and the inputs within them, and the
 * others follow that route, each under its own error control. And when a step of the loop is repeated, only
 * the commands within that step have changed, so each prediction resumes where the step begins. */

#define MOST_AXES 7
#define MOST_HYPOTHESES 2000
/* A longer route is cut short, and its followers find their own way from there. */
#define MOST_STRIDES 4096
/* A step of the loop makes this many decisions. */
#define ROUTES 3

typedef struct {
    double begin, end;
    double stretch; /* the same for strides between which nothing jumps */
    double inputs[STAGES][ROOM(NU)], missed[ROOM(NU)];
    bool spanning;
} Stride;

/* The states that the hypothesis at a point predicts for the end of the route. */
typedef struct {
    double at[MOST_AXES], states[NX];
} Arrival;

struct Route {
    double t, until, told[NX]; /* it serves the decision for time t, up to the last settled time */
    double shift;
    int stride_count, arrival_count;
    Stride strides[MOST_STRIDES];
    Arrival arrivals[MOST_HYPOTHESES];
};

INLINE bool same_point(const double *first, const double *second, int axes)
{
    for (int k = 0; k < axes; k++)
        if (first[k] != second[k])
            return false;
    return true;
}

static void record_stride(Forecast *forecast, double t, double end, bool spanning, const Stages *stages)
{
    Route *route = forecast->recording;
    if (route->stride_count == MOST_STRIDES)
        return;
    Stride *stride = route->strides + route->stride_count++;
    *stride = (Stride){t, end, forecast->inside, .spanning = spanning};
    memcpy(stride->inputs, stages->inputs, sizeof stride->inputs);
    if (spanning)
        copy(stride->missed, stages->missed, NU);
}

/* Takes a stride from v, unless it is too long for this forecast. If it `continues` the one before, the
 * stages are that one's. */
INLINE bool take_stride(Forecast *forecast, const Stride *stride, bool continues, Stages *stages, double *v)
{
    double t = stride->begin, step = stride->end - t, trial[NV];
    forecast->inside = t + step / 2;
    if (longest_explicit_step(forecast, t, v, step) < step)
        return false;
    if (continues)
        copy(stages->rates[0], stages->rates[LAST_STAGE], NX);
    UNROLLED for (int stage = 0; stage < STAGES; stage++)
    {
        if (continues && !stage)
            continue;
        states_of_stage(step, v, stages, stage, trial);
        keep_signs(forecast->run, trial);
        if (MODEL_READS_LAGS)
            add_recalled_lags(forecast, t + NODES[stage] * step, NZ, trial);
        believed_rates(forecast, t + NODES[stage] * step, trial, stride->inputs[stage], stages->rates[stage]);
    }
    copy(stages->inputs[LAST_STAGE], stride->inputs[LAST_STAGE], NU);
    copy(stages->missed, stride->missed, NU);
    forecast->run->setup.predictor_steps++;
    if (!(forecast_error(forecast, t, step, stride->spanning, stages, v, trial) <= 1) ||
        (NZ && !keep_leg(forecast, t, step, v, trial, stages)))
        return false;
    copy(v, trial, NX);
    return true;
}

/* Moves the measurement in v to the end of the route. */
OUTLINE void follow_route(Forecast *forecast, const Route *route, double *v)
{
    Stages stages;
    double t = forecast->begin;
    const Stride *stride = route->strides, *end = stride + route->stride_count;
    while (stride < end && stride->begin < t)
        stride++;
    if (stride < end)
        carry_between(forecast, t, stride->begin, v);
    for (bool taken = false; stride < end && !forecast->run->fault; t = (stride++)->end) {
        /* Under another input delay, the landmarks lie elsewhere among the commands. */
        bool blocked =
            forecast->shift != route->shift && next_landmark(forecast, stride->begin) <= stride->end;
        bool continues = taken && stride->stretch == stride[-1].stretch;
        taken = !blocked && take_stride(forecast, stride, continues, &stages, v);
        if (!taken)
            carry_between(forecast, stride->begin, stride->end, v);
    }
    carry_between(forecast, t, route->until, v);
}

/* The route for a decision: the one from before the step was repeated, or else an empty one. Only a loop
 * that is being solved has any. */
static Route *route_for(Run *run, double t, const double *told)
{
    double until = least(run->settled_until, t);
    for (Route *route = run->routes; route && route < run->routes + ROUTES; route++)
        if (route->t == t && route->until == until && !memcmp(route->told, told, sizeof route->told))
            return route;
    if (!run->routes)
        return NULL;
    Route *route = run->routes + (run->last_route = (run->last_route + 1) % ROUTES);
    route->t = t;
    route->until = until;
    route->stride_count = route->arrival_count = 0;
    copy(route->told, told, NX);
    return route;
}

static void forget_routes(Run *run)
{
    for (int k = 0; ROBUST && k < ROUTES; k++)
        run->routes[k].t = NAN;
}

/* Moves the measurement in v to the end of the route, under the hypothesis whose first `axes` coordinates
 * are `at`. The first forecast to come records the route. */
static void arrive(Forecast *forecast, Route *route, const double *at, int axes, double *v)
{
    /* A model with delayed states needs the whole way, and not only its end. */
    for (int k = 0; !NZ && k < route->arrival_count; k++)
        if (same_point(route->arrivals[k].at, at, axes)) {
            copy(v, route->arrivals[k].states, NX);
            return;
        }
    if (route->stride_count)
        follow_route(forecast, route, v);
    else {
        route->shift = forecast->shift;
        forecast->recording = route;
        carry_between(forecast, forecast->begin, route->until, v);
        forecast->recording = NULL;
    }
    if (route->arrival_count < MOST_HYPOTHESES && !forecast->run->fault) {
        Arrival *arrival = route->arrivals + route->arrival_count++;
        copy(arrival->at, at, axes);
        copy(arrival->states, v, NX);
    }
}
