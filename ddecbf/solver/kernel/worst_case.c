/* The search for the hypothesis under which a condition is least, at the input so far.
 *
 * It goes along one axis at a time. Each line is sampled, and a piece of it is halved for as long as it
 * may hold a value below the least one known. How far a piece may sag is judged from the curvature of the
 * samples and, along a delay, from the variation of the commands that the piece covers. */

#define FEWEST_PIECES 4
#define FEWEST_PIECES_OF_HOLD 2
#define MOST_FIRST_PIECES 32
/* Along a time, a first piece is at most this many steps of the predictor, which resolve the dynamics. */
#define STEPS_PER_PIECE 4
#define SHORTEST_PIECE 0x1p-26
#define MOST_LINE_POINTS 200
#define MOST_GAPS_ON_LINE 20
#define MOST_SWEEPS 12
/* The curvature within a piece, and the response to a command, may be this many times what was sampled. */
#define CURVATURE_ALLOWANCE 4
#define RESPONSE_ALLOWANCE 2
/* The ranges are surveyed anew after this share of the range of delays has passed. */
#define AGE_OF_SURVEY 0.25
/* A response is measured with this share of the integral of the commands' variation over the range. */
#define KICK_SHARE 0.01

typedef struct {
    int count;
    double places[MOST_LINE_POINTS], margins[MOST_LINE_POINTS];
    double floors[MOST_LINE_POINTS]; /* `least_possible` of the piece after each point, or NaN if not known */
} Line;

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

/* Half the second derivative around point k of a line, in size. */
static double curvature_at(const Line *line, int k)
{
    if (k <= 0 || k >= line->count - 1)
        return 0;
    const double *x = line->places + k, *y = line->margins + k;
    return fabs((y[1] - y[0]) / (x[1] - x[0]) - (y[0] - y[-1]) / (x[0] - x[-1])) / (x[1] - x[-1]);
}

/* The least that condition j may be between points k and k + 1 of a line through `at`. */
static double least_possible(Inquiry *inquiry, const Line *line, int k, int j, int axis, double *at)
{
    Run *run = inquiry->run;
    double length = line->places[k + 1] - line->places[k];
    /* By how much the slope may differ from that of the chord, times the length. */
    double wobble =
        CURVATURE_ALLOWANCE * greatest(curvature_at(line, k), curvature_at(line, k + 1)) * length * length;
    if (is_delay(run->setup.axes + axis)) {
        double variations[ROOM(NU)];
        at[axis] = line->places[k];
        double to = first_command_time(inquiry, at);
        at[axis] = line->places[k + 1];
        double from = first_command_time(inquiry, at);
        variation_of_commands(run, from, to, variations);
        for (int l = 0; l < NU; l++)
            wobble += RESPONSE_ALLOWANCE * run->responses[j][l] * variations[l] * (to - from);
    }
    double rise = fabs(line->margins[k + 1] - line->margins[k]);
    return least(line->margins[k], line->margins[k + 1]) - greatest(wobble - rise, 0) / 2;
}

/* Adds a point to a line, and keeps the worst hypothesis. Returns false if there is no room. */
static bool sample_line(Inquiry *inquiry, Line *line, int j, int axis, double *at, double place,
                        const Hypothesis **worst)
{
    int k = count_until(line->places, line->count, 1, place);
    /* Rounding would swamp the curvature of points that are closer. */
    if ((k && place - line->places[k - 1] < SHORTEST_PIECE / 4) ||
        (k < line->count && line->places[k] - place < SHORTEST_PIECE / 4))
        return true;
    at[axis] = place;
    const Hypothesis *found = line->count < MOST_LINE_POINTS ? hypothesis_at(inquiry, at) : NULL;
    if (!found)
        return false;
    memmove(line->places + k + 1, line->places + k, (line->count - k) * sizeof(double));
    memmove(line->margins + k + 1, line->margins + k, (line->count - k) * sizeof(double));
    memmove(line->floors + k + 1, line->floors + k, (line->count++ - k) * sizeof(double));
    /* The new point changes the curvature at its neighbours. */
    for (int piece = k > 2 ? k - 2 : 0; piece <= k + 1 && piece < line->count; piece++)
        line->floors[piece] = NAN;
    line->places[k] = place;
    line->margins[k] = margin_under(inquiry, found, j);
    if (line->margins[k] < margin_under(inquiry, *worst, j))
        *worst = found;
    return true;
}

/* A power of two, so that lines share their points. */
static int first_pieces(const Run *run, const Axis *axis)
{
    int pieces = axis->role == TIME_IN_HOLD ? FEWEST_PIECES_OF_HOLD : FEWEST_PIECES;
    double longest = STEPS_PER_PIECE * run->natural_step;
    while (axis->role != PARAMETER && pieces < MOST_FIRST_PIECES && pieces * longest < axis->high - axis->low)
        pieces *= 2;
    return pieces;
}

/* The model's clock at that end of a prediction which an axis in time moves. */
static double clock_moved_by(const Inquiry *inquiry, int axis, double *at, double place)
{
    const Setup *setup = &inquiry->run->setup;
    Assumptions assumed;
    at[axis] = place;
    assumptions_at(setup, at, &assumed);
    bool begin = setup->axes[axis].role == MEASUREMENT_DELAY;
    return inquiry->t - setup->onset +
           (begin ? -assumed.measurement_delay : assumed.input_delay + assumed.held_for);
}

/* A short pulse in time is as narrow a feature of the line. So where a prediction begins or ends between two
 * landmarks that are close, that gap gets as many pieces as a whole line. */
static bool sample_landmarks(Inquiry *inquiry, Line *line, int j, int axis, double *at, int pieces,
                             const Hypothesis **worst)
{
    const Setup *setup = &inquiry->run->setup;
    if (!setup->landmark_count || setup->axes[axis].role == PARAMETER)
        return true;
    double from = clock_moved_by(inquiry, axis, at, 0), to = clock_moved_by(inquiry, axis, at, 1);
    int first = count_until(setup->landmarks, setup->landmark_count, 1, least(from, to));
    int last = count_until(setup->landmarks, setup->landmark_count, 1, greatest(from, to));
    bool room = true;
    for (int k = first; room && k <= last; k += 1 + (last - first) / MOST_GAPS_ON_LINE) {
        if (k == 0 || k == setup->landmark_count)
            continue;
        double begin = (setup->landmarks[k - 1] - from) / (to - from);
        double length = (setup->landmarks[k] - setup->landmarks[k - 1]) / (to - from);
        for (int piece = 0; room && fabs(length) * pieces < FEWEST_PIECES && piece <= FEWEST_PIECES; piece++)
            room = sample_line(inquiry, line, j, axis, at,
                               clamp(begin + length * piece / FEWEST_PIECES, 0, 1), worst);
    }
    return room;
}

/* The worst hypothesis on the line through `worst` along one axis. Only a negative margin matters. */
static const Hypothesis *search_line(Inquiry *inquiry, int j, int axis, double tolerance,
                                     const Hypothesis *worst)
{
    Line line;
    line.count = 0;
    double at[MOST_AXES], own_place = worst->at[axis];
    copy(at, worst->at, MOST_AXES);
    bool room = sample_line(inquiry, &line, j, axis, at, own_place, &worst);
    int pieces = first_pieces(inquiry->run, inquiry->run->setup.axes + axis);
    for (int k = 0; room && k <= pieces; k++)
        room = sample_line(inquiry, &line, j, axis, at, (double)k / pieces, &worst);
    room = room && sample_landmarks(inquiry, &line, j, axis, at, pieces, &worst);
    while (room) {
        double lowest = least(margin_under(inquiry, worst, j), 0) - tolerance, place = NAN;
        for (int k = 0; k + 1 < line.count; k++) {
            double length = line.places[k + 1] - line.places[k];
            if (isnan(line.floors[k]))
                line.floors[k] =
                    length > SHORTEST_PIECE ? least_possible(inquiry, &line, k, j, axis, at) : INFINITY;
            if (line.floors[k] < lowest) {
                lowest = line.floors[k];
                place = line.places[k] + length / 2;
            }
        }
        room = !isnan(place) && sample_line(inquiry, &line, j, axis, at, place, &worst);
    }
    return worst;
}

static const Hypothesis *worst_known(const Inquiry *inquiry, int j)
{
    const Hypothesis *worst = inquiry->known;
    for (int k = 1; k < inquiry->count; k++)
        if (margin_under(inquiry, inquiry->known + k, j) < margin_under(inquiry, worst, j))
            worst = inquiry->known + k;
    return worst;
}

/* From the worst hypothesis known, until no axis leads further down by more than the tolerance. */
static const Hypothesis *search_worst(Inquiry *inquiry, int j, double tolerance)
{
    int axes = inquiry->run->setup.axis_count;
    const Hypothesis *worst = worst_known(inquiry, j);
    for (int line = 0, settled = 0; settled < axes && line < MOST_SWEEPS * axes; line++) {
        double before = margin_under(inquiry, worst, j);
        worst = search_line(inquiry, j, line % axes, tolerance, worst);
        settled = margin_under(inquiry, worst, j) < before - tolerance ? 1 : settled + 1;
    }
    return worst;
}
