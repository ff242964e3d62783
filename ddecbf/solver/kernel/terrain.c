/* What the search for the worst hypothesis knows beforehand: how fast a condition can change along an axis,
 * and where it may jump, bend or hold a pulse. */

/* The ranges are surveyed anew after this share of the range of delays has passed. */
#define AGE_OF_SURVEY 0.25
/* A response is measured with this share of the integral of the commands' variation over the range. */
#define KICK_SHARE 0.01
/* A line has at most this many breaks. Of more landmarks than half of that, only some count. */
#define MOST_BREAKS 48

INLINE bool is_delay(const Axis *axis)
{
    return axis->role == MEASUREMENT_DELAY || axis->role == INPUT_DELAY;
}

/* The time of the first command that a hypothesis goes through. */
static double first_command_time(const Inquiry *inquiry, const double *at)
{
    const Setup *setup = &inquiry->run->setup;
    double time = inquiry->t - setup->lookback;
    for (int k = 0; k < setup->axis_count; k++)
        if (is_delay(setup->axes + k))
            time -= (at[k] - 0.5) * (setup->axes[k].high - setup->axes[k].low);
    return time;
}

/* By how much each command varies between two times. */
static void variation_of_commands(Run *run, double from, double to, double *variations)
{
    double low[ROOM(NU)], high[ROOM(NU)], u[ROOM(NU)];
    const Setup *setup = &run->setup;
    const double *row = known_command(run, from), *end = setup->commands + setup->command_count * (1 + NU);
    const anchor *at = step_at(run, greatest(from, setup->onset)) + 1;
    recall_command(run, from, low);
    copy(high, low, NU);
    for (bool last = false; !last;) {
        if (row + 1 + NU < end && row[1 + NU] < to)
            copy(u, (row += 1 + NU) + 1, NU);
        else if (at <= last_step(run) + 1 && at->time < to)
            copy(u, (at++)->diff + NX, NU);
        else {
            recall_command(run, nextafter(to, -INFINITY), u);
            last = true;
        }
        for (int l = 0; l < NU; l++) {
            low[l] = least(low[l], u[l]);
            high[l] = greatest(high[l], u[l]);
        }
    }
    for (int l = 0; l < NU; l++)
        variations[l] = high[l] - low[l];
}

/* How much each condition responds to a command at the start of a prediction, per unit of its integral.
 * It is measured at the two `ends` of the delays. Returns false if some command has not varied yet. */
static bool measure_responses(Inquiry *inquiry, double ends[2][MOST_AXES], double earliest, double latest)
{
    Run *run = inquiry->run;
    double variations[ROOM(NU)];
    bool complete = true;
    variation_of_commands(run, earliest, inquiry->t, variations);
    fill(&run->responses[0][0], NC * NU, 0);
    for (int l = 0; l < NU; l++) {
        double amount = KICK_SHARE * variations[l] * (latest - earliest);
        complete &= amount > 0;
        for (int side = 0; amount > 0 && side < 2; side++) {
            const Hypothesis *plain = hypothesis_at(inquiry, ends[side]);
            double predicted[NV_READ], terms[ROOM(TERMS)];
            predict_under(inquiry, ends[side], inquiry->u, l, amount, predicted, terms);
            for (int j = 0; plain && j < NC; j++) {
                double change = value_of(CONDITION(j), inquiry->u) - margin_under(inquiry, plain, j);
                run->responses[j][l] = greatest(run->responses[j][l], fabs(change) / amount);
            }
        }
    }
    return complete;
}

/* The mean step that the model takes from the measurement under a fixed input, between two times. */
static double natural_step(Inquiry *inquiry, double from, double to)
{
    Forecast forecast = forecast_over(inquiry->run, inquiry->t, inquiry->t - from, inquiry->x);
    double v[NV], first_step = inquiry->run->predictor_step;
    forecast.shift = inquiry->run->setup.assumed_input_delay - inquiry->run->setup.onset;
    forecast.step = to - from;
    copy(v, inquiry->told, NX);
    recall_command(inquiry->run, from, forecast.u);
    advance_past_landmarks(&forecast, from, to, v);
    free(forecast.legs);
    inquiry->run->predictor_step = first_step;
    return (to - from) / greatest(forecast.tries, 1);
}

/* What the search must know of the ranges of the delays and the hold. It changes slowly, so it is kept a
 * while. */
static void survey_the_ranges(Inquiry *inquiry)
{
    Run *run = inquiry->run;
    const Setup *setup = &run->setup;
    double ends[2][MOST_AXES];
    for (int k = 0; k < setup->axis_count; k++) {
        ends[0][k] = setup->axes[k].role == PARAMETER ? 0.5 : 0;
        ends[1][k] = is_delay(setup->axes + k) ? 1 : ends[0][k];
    }
    double latest = first_command_time(inquiry, ends[0]), earliest = first_command_time(inquiry, ends[1]);
    if (run->surveyed && fabs(inquiry->t - run->surveyed_at) < AGE_OF_SURVEY * (latest - earliest))
        return;
    run->surveyed_at = inquiry->t;
    run->surveyed = latest == earliest || measure_responses(inquiry, ends, earliest, latest);
    run->natural_step = natural_step(inquiry, earliest, latest + setup->period);
}

/* The places on a line, in rising order, between which a condition is smooth and holds no narrow feature. */
typedef struct {
    int count;
    double places[MOST_BREAKS];
    double inset; /* how far from one a sample must stay, to be on its side */
} Breaks;

INLINE double begin_of_part(const Breaks *breaks, int part)
{
    return part ? breaks->places[part - 1] + breaks->inset : 0;
}

INLINE double end_of_part(const Breaks *breaks, int part)
{
    return part < breaks->count ? breaks->places[part] - breaks->inset : 1;
}

/* The times that the conditions of a hypothesis depend on: those of the model at which its prediction
 * begins and ends, and those at which each delayed state is then read, from the prediction or from the
 * reports. `shift` leads from the time of the commands to that of the model. */
typedef struct {
    double begin, end, predicted[ROOM(NZ)], reported[ROOM(NZ)], shift;
} Clocks;

static Clocks clocks_at(const Inquiry *inquiry, const double *at)
{
    const Run *run = inquiry->run;
    Assumptions assumed;
    assumptions_at(&run->setup, at, &assumed);
    double now = inquiry->t - run->setup.onset;
    Clocks clocks = {now - assumed.measurement_delay, now + assumed.input_delay + assumed.held_for};
    clocks.shift = assumed.input_delay - run->setup.onset;
    double delays[ROOM(NZ)], lookback = assumed.measurement_delay + assumed.input_delay;
    foreseen_delays(assumed.numbers, clocks.end, run->known_until, inquiry->told, NULL, delays);
    for (int k = 0; k < NZ; k++) {
        clocks.predicted[k] = inquiry->t + assumed.held_for - delays[k];
        clocks.reported[k] = clocks.predicted[k] + lookback - inquiry->ages[LAGGED_STATE[k]];
    }
    return clocks;
}

/* Adds the place at which a clock that runs from `from` to `to` along the line shows a time. */
static void add_break(const Setup *setup, double from, double to, double time, Breaks *breaks)
{
    double place = (time - from) / (to - from);
    if (!(place >= 0 && place <= 1) || breaks->count == MOST_BREAKS)
        return;
    int before = count_until(breaks->places, breaks->count, 1, place);
    memmove(breaks->places + before + 1, breaks->places + before,
            (breaks->count++ - before) * sizeof(double));
    breaks->places[before] = place;
    breaks->inset = greatest(breaks->inset, 4 * setup->clearance / fabs(to - from));
}

/* The same for each landmark, or for an even choice of them. */
static void add_landmarks(const Setup *setup, double from, double to, Breaks *breaks)
{
    int first = count_until(setup->landmarks, setup->landmark_count, 1, least(from, to));
    int end = count_until(setup->landmarks, setup->landmark_count, 1, greatest(from, to));
    for (int k = first; k < end; k += 1 + 2 * (end - first) / MOST_BREAKS)
        add_break(setup, from, to, setup->landmarks[k], breaks);
}

/* The same for each time at which the rates jump with the commands. One that is within rounding of an end of
 * the line counts too. */
static void add_switches(const Setup *setup, double from, double to, Breaks *breaks)
{
    double low = least(from, to), high = greatest(from, to), near = 2 * setup->clearance;
    if (high - low <= near)
        return;
    for (int k = 0; k < setup->command_count; k++) {
        double time = k ? setup->commands[k * (1 + NU)] : setup->start;
        if (time > low - near && time < high + near)
            add_break(setup, from, to, clamp(time, low, high), breaks);
    }
    const double *stop = setup->stops + 2 * count_until(setup->stops, setup->stop_count, 2, low - near);
    for (; stop < setup->stops + 2 * setup->stop_count && stop[0] < high + near; stop += 2)
        if (stop[0] >= setup->onset && stop[1] == (setup->period ? UPDATE : JUMP))
            add_break(setup, from, to, clamp(stop[0], low, high), breaks);
}

/* The clocks are taken to move evenly along the line through `at`. */
static void find_breaks(const Inquiry *inquiry, int axis, double *at, Breaks *breaks)
{
    const Setup *setup = &inquiry->run->setup;
    breaks->count = breaks->inset = 0;
    if (!NZ && !setup->landmark_count)
        return;
    at[axis] = 0;
    Clocks first = clocks_at(inquiry, at);
    at[axis] = 1;
    Clocks last = clocks_at(inquiry, at);
    add_landmarks(setup, first.end, last.end, breaks);
    for (int k = 0; k < NZ; k++) {
        /* How far into the prediction it is read, at each end of the line. */
        double from = first.predicted[k] + first.shift - first.begin;
        double to = last.predicted[k] + last.shift - last.begin;
        add_break(setup, from, to, 0, breaks);
        if (from > 0 || to > 0) {
            add_switches(setup, first.predicted[k], last.predicted[k], breaks);
            add_landmarks(setup, first.predicted[k] + first.shift, last.predicted[k] + last.shift, breaks);
        }
        if (from <= 0 || to <= 0) {
            add_switches(setup, first.reported[k], last.reported[k], breaks);
            add_landmarks(setup, first.reported[k], last.reported[k], breaks);
        }
    }
    add_landmarks(setup, first.begin, last.begin, breaks);
}
