#include "simulator/extrema.h"

#include "simulator/replay.h"

typedef struct {
    Replay replay;
    int column, sign;
    bool brief; /* whether a brief row holds the signal */
    bool may_jump; /* at a time that a state sets, so that no stop marks it */
} Score;

/* Golden sections narrow a bracket to 1e-5 of its length, or to 1e-2 where each row costs a prediction. */
#define GOLDEN_RATIO 0.6180339887498949
#define FINE_SECTIONS 24
#define COARSE_SECTIONS 9
/* Within a long step that may not do. A cheap signal is narrowed on until it varies by this share. */
#define FLAT_BOTTOM 1e-7
#define MOST_SECTIONS 56
#define COSTLY_CANDIDATES 3
#define BISECTIONS 44
/* Each sample that approaches the end of a step is this many times nearer to it than the one before. */
#define APPROACH 4
/* As a share of a step: a jump that the solver has left at one of its ends lies nearer to it than this. */
#define BESIDE_AN_END 1e-3
#define ANY_STEP (-1)

static void begin_score(Score *score, const Setup *setup, int column, int sign)
{
    begin_replay(&score->replay, setup);
    score->column = column;
    score->sign = sign;
    score->brief = column < COLUMN_H + NB;
    score->may_jump = score->brief && column >= COLUMN_H && H_MAY_JUMP[column - COLUMN_H];
}

INLINE double score_of(const Score *score, const double *row)
{
    return score->sign ? score->sign * row[score->column] : -fabs(row[score->column]);
}

/* The score at time t on a step, which may be ANY_STEP. */
static NOINLINE Point score_at(Score *score, int step, double t)
{
    double row[COLUMNS];
    Run *run = &score->replay.run;
    if (step == ANY_STEP)
        step = step_at(states_of(run), t);
    if (score->brief)
        fill_brief_row(run, step, t, row);
    else
        fill_row(&score->replay, step, t, row);
    return (Point){t, score_of(score, row)};
}

INLINE Point lower_of(Point a, Point b)
{
    return b.value < a.value ? b : a;
}

static Point golden_section(Score *score, int step, double begin, double end, int sections)
{
    Point left = score_at(score, step, end - GOLDEN_RATIO * (end - begin));
    Point right = score_at(score, step, begin + GOLDEN_RATIO * (end - begin));
    double last_spread = 0;
    for (int round = 0; round < (score->brief ? MOST_SECTIONS : sections); round++) {
        double lower = least(left.value, right.value), spread = fabs(left.value - right.value);
        if (round >= sections && !(greatest(spread, last_spread) > FLAT_BOTTOM * fabs(lower)))
            break;
        last_spread = spread;
        if (left.value < right.value) {
            end = right.time;
            right = left;
            left = score_at(score, step, end - GOLDEN_RATIO * (end - begin));
        } else {
            begin = left.time;
            left = right;
            right = score_at(score, step, begin + GOLDEN_RATIO * (end - begin));
        }
    }
    return lower_of(left, right);
}

/* Where the cubic through four even samples has its minimum, counted in samples from the first, or NaN. */
static double bottom_of_cubic(const double *samples, double *curvature)
{
    /* Forward differences, and from them the slope a s^2 + b s + c. */
    double rise = samples[1] - samples[0], bend = samples[2] - samples[1] - rise;
    double twist = samples[3] - 2 * samples[2] + samples[1] - bend;
    double a = twist / 2, b = bend - twist, c = rise - bend / 2 + twist / 3;
    double root = sqrt(b * b - 4 * a * c);
    *curvature = fabs(bend) + fabs(twist);
    return b > 0 ? -2 * c / (b + root) : (root - b) / (2 * a);
}

/* The least point between two on a step, if it may have a minimum below `level`. Otherwise its value is
 * infinite. `before` and `after` are the scores at the rows beyond them. */
static Point dip_within(Score *score, int step, Point first, Point last, double before, double after,
                        double level)
{
    double third = (last.time - first.time) / 3, curvature;
    double samples[4] = {first.value, score_at(score, step, first.time + third).value,
                         score_at(score, step, first.time + 2 * third).value, last.value};
    double bottom = bottom_of_cubic(samples, &curvature);
    double lowest = least(least(samples[0], samples[1]), least(samples[2], samples[3]));
    if (!(lowest - 2 * curvature < level))
        return (Point){0, INFINITY};
    /* The cubic can miss a minimum right beside a row that is lower than its neighbours. */
    if (!(bottom > 0 && bottom < 3)) {
        if (lowest == first.value && lowest < before)
            bottom = 0;
        else if (lowest == last.value && lowest < after)
            bottom = 3;
        else
            return (Point){0, INFINITY};
    }
    double begin = first.time + greatest(bottom - 1, 0) * third;
    double end = first.time + least(bottom + 1, 3) * third;
    return golden_section(score, step, begin, end, FINE_SECTIONS);
}

/* The least point on the way to one end of a step, from this signed distance on. It is the one-sided limit if
 * the score jumps upwards there. */
static Point least_towards(Score *score, int step, double end, double distance)
{
    const Setup *setup = &score->replay.run.setup;
    const Anchor *ends = setup->anchors + step;
    double nearest = setup->clearance + DBL_EPSILON * (fabs(ends[0].time) + fabs(ends[1].time));
    Point best = {0, INFINITY};
    for (; fabs(distance) > APPROACH * nearest; distance /= APPROACH)
        best = lower_of(best, score_at(score, step, end + distance));
    if (best.value == INFINITY)
        return best;
    double inner = end + (best.time - end) * APPROACH, outer = end + (best.time - end) / APPROACH;
    Point refined = golden_section(score, step, least(inner, outer), greatest(inner, outer), FINE_SECTIONS);
    return lower_of(best, refined);
}

/* The solver halves a step that has a jump inside, but not one that has it at an end, to within its
 * tolerance. The row there may then belong to the other side of the jump, so this does not rely on it. */
static Point dip_between_jumps(Score *score, int step, double level)
{
    const Anchor *ends = score->replay.run.setup.anchors + step;
    double begin = ends[0].time, end = ends[1].time, length = end - begin;
    Point first = score_at(score, step, begin + BESIDE_AN_END * length);
    Point last = score_at(score, step, end - BESIDE_AN_END * length);
    Point inside = dip_within(score, step, first, last, INFINITY, INFINITY, level);
    Point at_begin = least_towards(score, step, begin, length / APPROACH);
    Point at_end = least_towards(score, step, end, -length / APPROACH);
    return lower_of(inside, lower_of(at_begin, at_end));
}

INLINE Point point_of(const Score *score, const double *row)
{
    return (Point){row[COLUMN_TIME], score_of(score, row)};
}

/* A signal that costs little is searched within every step. The first row is that of the anchor `first`. */
static int find_all_dips(Score *score, const double *rows, int first, int count, double level, Point *found)
{
    const Anchor *anchors = score->replay.run.setup.anchors;
    int dips = 0;
    for (int k = 0, step = first; k + 1 < count; k++, step++, rows += COLUMNS) {
        if (anchors[step + 1].time == anchors[step].time)
            continue;
        double before = k ? score_of(score, rows - COLUMNS) : INFINITY;
        double after = k + 2 < count ? score_of(score, rows + 2 * COLUMNS) : INFINITY;
        double worth = greatest(level, found->value);
        Point begin = point_of(score, rows), end = point_of(score, rows + COLUMNS);
        Point dip = score->may_jump ? dip_between_jumps(score, step, worth)
                                    : dip_within(score, step, begin, end, before, after, worth);
        if (dip.value < worth) {
            found[++dips] = dip;
            found[0] = lower_of(found[0], dip);
        }
    }
    return dips;
}

/* A costly signal is searched around the few rows that promise most. */
static int find_best_dips(Score *score, const double *rows, int count, double level, Point *found)
{
    int chosen[COSTLY_CANDIDATES] = {0};
    double hopes[COSTLY_CANDIDATES];
    fill(hopes, COSTLY_CANDIDATES, INFINITY);
    for (int k = 0; k < count; k++) {
        const double *row = rows + (size_t)k * COLUMNS;
        double own = score_of(score, row), before = score_of(score, k ? row - COLUMNS : row);
        double after = score_of(score, k + 1 < count ? row + COLUMNS : row);
        double hope = own <= before && own <= after ? own - 2 * (greatest(before, after) - own) : INFINITY;
        for (int rank = COSTLY_CANDIDATES - 1; rank >= 0 && hope < hopes[rank]; rank--) {
            if (rank + 1 < COSTLY_CANDIDATES) {
                hopes[rank + 1] = hopes[rank];
                chosen[rank + 1] = chosen[rank];
            }
            hopes[rank] = hope;
            chosen[rank] = k;
        }
    }
    int dips = 0;
    while (dips < COSTLY_CANDIDATES && hopes[dips] < greatest(level, found->value)) {
        int k = chosen[dips];
        const double *time = rows + (size_t)k * COLUMNS + COLUMN_TIME;
        double begin = k ? time[-COLUMNS] : *time, end = k + 1 < count ? time[COLUMNS] : *time;
        /* Under a zero-order hold the steps are long, and a peak is often a kink. */
        int sections = score->replay.run.setup.period ? FINE_SECTIONS : COARSE_SECTIONS;
        found[++dips] = golden_section(score, ANY_STEP, begin, end, sections);
        found[0] = lower_of(found[0], found[dips]);
    }
    return dips;
}

Status find_minima(const Setup *setup, const double *rows, int first, int count, int column, int sign,
                   double level, Point *found, int *found_count)
{
    Score score;
    begin_score(&score, setup, column, sign);
    found[0] = (Point){rows[COLUMN_TIME], INFINITY};
    for (const double *row = rows; row < rows + (size_t)count * COLUMNS; row += COLUMNS)
        found[0] = lower_of(found[0], point_of(&score, row));
    *found_count = 1 + (score.brief ? find_all_dips(&score, rows, first, count, level, found)
                                    : find_best_dips(&score, rows, count, level, found));
    return score.replay.run.status;
}

Status find_crossings(const Setup *setup, int column, int sign, const double *brackets, int count,
                      double *times)
{
    Score score;
    begin_score(&score, setup, column, sign);
    for (int k = 0; k < count; k++) {
        double below = brackets[2 * k], above = brackets[2 * k + 1];
        for (int round = 0; round < BISECTIONS && below != above; round++) {
            double middle = (below + above) / 2;
            if (score_at(&score, ANY_STEP, middle).value < 0)
                below = middle;
            else
                above = middle;
        }
        times[k] = (below + above) / 2;
    }
    return score.replay.run.status;
}
