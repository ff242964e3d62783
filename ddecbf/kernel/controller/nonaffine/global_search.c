#include "controller/nonaffine/global_search.h"

#include "numerics/intervals/smoothness.h"
#include "numerics/root.h"

/* The narrowest piece, as a share of the input's size. Where the enclosures are so wide that the pieces run
 * out, the search begins again with one that is this many times wider. */
#define NARROWEST_RANGE 1e-13
#define COARSENING 1e4
#define COARSENINGS 2
#define MOST_PIECES 20000
/* Then, and far out towards a missing bound, a piece that holds no solution is searched only if it may lessen
 * the violation by this share. */
#define WORTH_OF_VIOLATION 1e-3
#define NEAR_SHELLS 3
/* A condition may be met at one point alone, which is likely to be a multiple of one over this. */
#define ROUND_NUMBERS 1e6
/* A missing bound is approached in so many shells, each this many times as wide as the one before. */
#define SHELLS 14
#define GROWTH_OF_SHELLS 8
/* A condition is flat if its slope would change it by less than this share over the input's size. */
#define FLAT_CONDITION 1e-14

/* The fields of a `Merit`, in the order in which they count. */
enum { OF_CONSTRAINTS, OF_BARRIERS, OF_OBJECTIVE, MERIT_LEVELS };

typedef struct {
    const NonaffineProblem *problem;
    const double *nominal;
    int l, rows, pieces_left;
    double u[ROOM(NU)], narrowest;
    bool is_coarse;
    int root_of; /* the row whose root is being found */
    Best best;
    double best_value;
} InputLine;

static void values_on_line(InputLine *line, double value, double *values)
{
    line->u[line->l] = value;
    values_of_conditions(line->problem, line->u, values);
}

static double row_on_line(void *context, double value)
{
    InputLine *line = context;
    double values[line->rows];
    values_on_line(line, value, values);
    return values[line->root_of];
}

static NOINLINE void offer(InputLine *line, double value)
{
    double values[line->rows];
    values_on_line(line, value, values);
    if (keep_if_better(&line->best, merit_of_values(line->problem, line->nominal, line->u, values)))
        line->best_value = value;
}

/* In this product, zero times infinity is zero. */
static Interval product_of(Interval x, Interval y)
{
    Interval product = {INFINITY, -INFINITY};
    for (int corner = 0; corner < 4; corner++) {
        double a = corner < 2 ? x.low : x.high, b = corner % 2 ? y.low : y.high, value = a && b ? a * b : 0;
        product = interval_hull(product, (Interval){value, value});
    }
    return product;
}

INLINE void add_to(Interval *sum, Interval addend)
{
    *sum = (Interval){sum->low + addend.low, sum->high + addend.high};
}

static void enclose_instance(const InputLine *line, const Instance *instance, Interval piece, Enclosed *rows)
{
    const Controller *controller = line->problem->controller;
    const Program *program = controller->settings.nonaffine_conditions;
    Interval given[2 + NV_READ + NU], *inputs = given + 2 + NV_READ;
    Interval slots[program->step_count], results[ROOM(NC)][CONDITION_WIDTH];
    double known = least(controller->known_until, instance->t);
    given[0] = (Interval){instance->t, instance->t};
    given[1] = (Interval){known, known};
    for (int i = 0; i < NV_READ; i++)
        given[2 + i] = (Interval){instance->v[i], instance->v[i]};
    for (int l = 0; l < NU; l++)
        inputs[l] = l == line->l ? piece : (Interval){line->u[l], line->u[l]};
    controller->settings.enclose(program, instance->numbers, given, slots, *results);

    for (int j = 0; j < NC; j++) {
        rows[j] = (Enclosed){results[j][0], results[j][1 + line->l]};
        if (instance->added) {
            const double *added = instance->added + j * CONDITION_WIDTH;
            add_to(&rows[j].value, (Interval){added[0], added[0]});
            for (int l = 0; l < NU; l++)
                add_to(&rows[j].value, product_of(inputs[l], (Interval){added[1 + l], added[1 + l]}));
            add_to(&rows[j].slope, (Interval){added[1 + line->l], added[1 + line->l]});
        }
        if (instance->only_hard && penalty_of(instance->numbers, j))
            rows[j] = (Enclosed){{0, 0}, {0, 0}};
    }
}

/* Narrows the enclosure of a row by the mean value theorem, from its values at the two ends of the piece. */
static void narrow_by_ends(Enclosed *row, double first, double last, double length, double size)
{
    if (isnan(first) || isnan(last))
        row->value.low = -INFINITY;
    if (!isfinite(width(row->value))) { /* a pole, across which the slope says nothing */
        row->slope = (Interval){-INFINITY, INFINITY};
        return;
    }
    if (magnitude(row->slope) * greatest(length, size) <= FLAT_CONDITION * fabs(first))
        row->slope = (Interval){0, 0};
    double fall = length * least(row->slope.low, 0), rise = length * greatest(row->slope.high, 0);
    row->value = interval_meet((Interval){first + fall, first + rise}, row->value);
    row->value = interval_meet((Interval){last - rise, last - fall}, row->value);
    row->value = interval_hull((Interval){least(first, last), greatest(first, last)}, row->value);
}

/* The best merit that the piece may hold, and the slope of each of its levels, up to a positive factor. */
static Merit enclose_merit(InputLine *line, Interval piece, const Enclosed *rows, Interval *slopes)
{
    const Settings *settings = &line->problem->controller->settings;
    double weight = inputs_in(settings->numbers)[line->l].weight, nominal = line->nominal[line->l];
    double highest[line->rows];
    slopes[OF_CONSTRAINTS] = slopes[OF_BARRIERS] = (Interval){0, 0};
    slopes[OF_OBJECTIVE] = settings->least_cost
                               ? (Interval){weight, weight}
                               : (Interval){weight * (piece.low - nominal), weight * (piece.high - nominal)};
    for (int j = 0; j < line->rows; j++) {
        double penalty = line->problem->relaxed ? penalty_of(settings->numbers, j) : 0;
        Interval below_zero = {least(rows[j].value.low, 0), least(rows[j].value.high, 0)};
        if (penalty && settings->least_cost)
            below_zero = (Interval){-(below_zero.low < 0), -(below_zero.high < 0)};
        Interval slope = product_of(below_zero, rows[j].slope);
        if (penalty)
            add_to(slopes + OF_OBJECTIVE, product_of(slope, (Interval){penalty, penalty}));
        else
            add_to(slopes + (priority_of(j) == BARRIER_PRIORITY ? OF_BARRIERS : OF_CONSTRAINTS), slope);
        highest[j] = rows[j].value.high;
    }
    double cheapest = weight > 0 ? piece.low : piece.high;
    line->u[line->l] = settings->least_cost ? cheapest : clamp(nominal, piece.low, piece.high);
    return merit_of_values(line->problem, line->nominal, line->u, highest);
}

/* Whether the merit is monotone over a piece, so that the best of it lies at one of its ends. */
static bool is_monotone(const Interval *slopes)
{
    for (int level = 0; level < MERIT_LEVELS; level++)
        if (slopes[level].low || slopes[level].high)
            return slopes[level].low > 0 || slopes[level].high < 0;
    return true;
}

/* Whether a piece must be split. If that is best done at the root of a row, `root_of` names it. */
static NOINLINE bool needs_splitting(InputLine *line, Interval piece, bool *is_met_at_low)
{
    const NonaffineProblem *problem = line->problem;
    double size = size_of_input(problem->controller, line->l, magnitude(piece));
    double first[line->rows], last[line->rows];
    Enclosed rows[line->rows];
    values_on_line(line, piece.low, first);
    values_on_line(line, piece.high, last);
    for (int k = 0; k < problem->count; k++)
        enclose_instance(line, problem->instances + k, piece, rows + k * NC);
    line->root_of = -1;
    for (int j = 0; j < line->rows; j++) {
        if (isnan(first[j]) && isnan(last[j])) {
            double middle[line->rows];
            values_on_line(line, midpoint(piece), middle);
            if (isnan(middle[j]))
                return false; /* it lies outside the domain of the equations */
        }
        narrow_by_ends(rows + j, first[j], last[j], width(piece), size);
        if ((rows[j].slope.low >= 0 || rows[j].slope.high <= 0) && (first[j] >= 0) != (last[j] >= 0)) {
            line->root_of = j;
            *is_met_at_low = first[j] >= 0;
        }
    }

    Interval slopes[MERIT_LEVELS];
    Merit hope = enclose_merit(line, piece, rows, slopes);
    hope.violation_of_barriers *= 1 + line->is_coarse * WORTH_OF_VIOLATION;
    if (!is_better(hope, line->best.merit))
        return false;
    bool is_narrow = width(piece) <= line->narrowest * size;
    if (!is_narrow && !is_monotone(slopes))
        return true;
    /* An end that only came from halving is no candidate: beside a smooth optimum, rounding could prefer it.
     */
    if (is_narrow || (hope.violation_of_barriers && !magnitude(slopes[OF_BARRIERS]))) {
        offer(line, piece.low);
        offer(line, piece.high);
    }
    double round_number = round(midpoint(piece) * ROUND_NUMBERS) / ROUND_NUMBERS + 0.0;
    if (is_narrow && piece.low < round_number && round_number < piece.high)
        offer(line, round_number);
    return false;
}

/* From the end that is nearer to the free choice. */
static void search_between(InputLine *line, double near, double far)
{
    Interval piece = {least(near, far), greatest(near, far)};
    bool is_met_at_low = false;
    if (near == far || --line->pieces_left < 0 || !needs_splitting(line, piece, &is_met_at_low))
        return;
    Interval cut = {midpoint(piece), midpoint(piece)};
    if (line->root_of >= 0) {
        Bracket root = is_met_at_low ? (Bracket){piece.high, piece.low} : (Bracket){piece.low, piece.high};
        double size = size_of_input(line->problem->controller, line->l, 0);
        root = narrow_bracket(row_on_line, line, root, DBL_EPSILON * DBL_EPSILON * size);
        offer(line, root.inside);
        cut = (Interval){least(root.outside, root.inside), greatest(root.outside, root.inside)};
    }
    search_between(line, near, near < far ? cut.low : cut.high);
    search_between(line, near < far ? cut.high : cut.low, far);
}

static void search_range(InputLine *line, Interval range, double start)
{
    double bounds[] = {range.low, range.high}, reached[] = {start, start};
    double reach = size_of_input(line->problem->controller, line->l, start);
    offer(line, start);
    for (int shell = 0; shell < SHELLS; shell++, reach *= GROWTH_OF_SHELLS)
        for (int side = 0; side < 2; side++) {
            double end = isfinite(bounds[side]) ? bounds[side] : start + copysign(reach, bounds[side]);
            if (end == reached[side])
                continue;
            offer(line, end);
            line->is_coarse = shell >= NEAR_SHELLS || line->narrowest > NARROWEST_RANGE;
            search_between(line, reached[side], end);
            reached[side] = end;
        }
}

void search_globally(const NonaffineProblem *problem, const double *numbers, const double *nominal, int l,
                     double *u)
{
    InputLine line = {problem, nominal, l, ROOM(problem->count * NC), .narrowest = NARROWEST_RANGE};
    Interval range = {inputs_in(numbers)[l].low, inputs_in(numbers)[l].high};
    copy(line.u, u, NU);
    for (int round = 0; round <= COARSENINGS; round++, line.narrowest *= COARSENING) {
        line.pieces_left = MOST_PIECES;
        search_range(&line, range, u[l]);
        if (line.pieces_left >= 0) {
            u[l] = line.best_value;
            return;
        }
    }
    fail(problem->controller->status, UNRESOLVED_CONDITION, problem->instances->t);
}
