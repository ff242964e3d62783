/* The search for the hypothesis under which a condition is least, at the input so far.
 *
 * It goes along one axis at a time. Each line is sampled between its breaks, and a piece of it is halved for
 * as long as it may hold a value below the least one known. How far a piece may sag is judged from the
 * curvature of the samples and, along a delay, from the variation of the commands that the piece covers. */

#define FEWEST_PIECES 4
#define FEWEST_PIECES_OF_HOLD 2
#define MOST_FIRST_PIECES 32
/* Along a time, a first piece is at most this many steps of the predictor, which resolve the dynamics. */
#define STEPS_PER_PIECE 4
#define SHORTEST_PIECE 0x1p-26
#define MOST_LINE_POINTS 200
#define MOST_AXES_FOR_ALL_EDGES 4
#define MOST_SWEEPS 12
/* The curvature within a piece, and the response to a command, may be this many times what was sampled. */
#define CURVATURE_ALLOWANCE 4
#define RESPONSE_ALLOWANCE 2

typedef struct {
    int count;
    double places[MOST_LINE_POINTS], margins[MOST_LINE_POINTS];
    double floors[MOST_LINE_POINTS]; /* `least_possible` of the piece after each point, or NaN if not known */
} Line;

INLINE double place_between(double from, double to, int k, int pieces)
{
    return k < pieces ? from + (to - from) * k / pieces : to;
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

/* The hypothesis that stands for a point on a line. The worst time in a hold moves with the other axes, as
 * when a delayed state brings back a jump of the input. To follow it, this is the worst of the point and of a
 * few times in each part of its hold. */
static const Hypothesis *sample_at(Inquiry *inquiry, int j, int axis, const double *at)
{
    int hold = inquiry->run->setup.axis_count - 1;
    const Hypothesis *worst = hypothesis_at(inquiry, at);
    if (!inquiry->run->setup.period || axis == hold)
        return worst;
    Breaks breaks;
    double other[MOST_AXES];
    copy(other, at, MOST_AXES);
    find_breaks(inquiry, hold, other, &breaks);
    for (int part = 0; worst && part <= breaks.count; part++) {
        double from = begin_of_part(&breaks, part), to = end_of_part(&breaks, part);
        for (int k = 0, pieces = ceil((to - from) * FEWEST_PIECES_OF_HOLD); to > from && k <= pieces; k++) {
            other[hold] = place_between(from, to, k, pieces);
            const Hypothesis *found = hypothesis_at(inquiry, other);
            if (found && margin_under(inquiry, found, j) < margin_under(inquiry, worst, j))
                worst = found;
        }
    }
    return worst;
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
    const Hypothesis *found = line->count < MOST_LINE_POINTS ? sample_at(inquiry, j, axis, at) : NULL;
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

/* The part of a line from `from` to `to`, in at first so many pieces. Only a negative margin matters. */
static const Hypothesis *search_part(Inquiry *inquiry, int j, int axis, double tolerance,
                                     const double *through, double from, double to, int pieces,
                                     const Hypothesis *worst)
{
    Line line;
    line.count = 0;
    double at[MOST_AXES];
    copy(at, through, MOST_AXES);
    bool room = true;
    if (through[axis] >= from && through[axis] <= to)
        room = sample_line(inquiry, &line, j, axis, at, through[axis], &worst);
    for (int k = 0; room && k <= pieces; k++)
        room = sample_line(inquiry, &line, j, axis, at, place_between(from, to, k, pieces), &worst);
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

/* The worse of `worst` and the worst hypothesis on the line through a point along one axis. */
static const Hypothesis *search_line(Inquiry *inquiry, int j, int axis, double tolerance,
                                     const double *through, const Hypothesis *worst)
{
    Breaks breaks;
    double at[MOST_AXES];
    copy(at, through, MOST_AXES);
    find_breaks(inquiry, axis, at, &breaks);
    int pieces = first_pieces(inquiry->run, inquiry->run->setup.axes + axis);
    for (int part = 0; part <= breaks.count; part++) {
        double from = begin_of_part(&breaks, part), to = end_of_part(&breaks, part);
        int own_pieces = breaks.count ? greatest(ceil(pieces * (to - from)), FEWEST_PIECES) : pieces;
        if (to > from)
            worst = search_part(inquiry, j, axis, tolerance, through, from, to, own_pieces, worst);
    }
    return worst;
}

/* No step along one axis leads down a ridge that runs across two, or out of a hollow. Most of those reach an
 * edge of the ranges, so the edges are searched. Of many axes, the parameters stay those of `worst`. */
static const Hypothesis *search_edges(Inquiry *inquiry, int j, double tolerance, const Hypothesis *worst)
{
    const Setup *setup = &inquiry->run->setup;
    int fixed = 0;
    for (int k = 0; setup->axis_count > MOST_AXES_FOR_ALL_EDGES && k < setup->axis_count; k++)
        fixed |= (setup->axes[k].role == PARAMETER) << k;
    for (int corner = 0; corner < 1 << setup->axis_count; corner++) {
        double at[MOST_AXES] = {0};
        for (int k = 0; k < setup->axis_count; k++)
            at[k] = fixed >> k & 1 ? worst->at[k] : corner >> k & 1;
        for (int axis = 0; axis < setup->axis_count && !(corner & fixed); axis++)
            if (!((corner | fixed) >> axis & 1))
                worst = search_line(inquiry, j, axis, tolerance, at, worst);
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
    if (axes > 1)
        worst = search_edges(inquiry, j, tolerance, worst);
    for (int line = 0, settled = 0; settled < axes && line < MOST_SWEEPS * axes; line++) {
        double before = margin_under(inquiry, worst, j);
        worst = search_line(inquiry, j, line % axes, tolerance, worst->at, worst);
        settled = margin_under(inquiry, worst, j) < before - tolerance ? 1 : settled + 1;
    }
    return worst;
}
