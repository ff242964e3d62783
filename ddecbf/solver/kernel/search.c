/* The search for minima and crossings in the signals of a finished run. */

/* The function that is searched: sign * signal, or -|signal| for a sign of 0. */
typedef struct {
    Replay replay;
    int column, sign;
    bool brief; /* whether a brief row holds the signal */
} Score;

typedef struct {
    double time, value;
} Point;

/* Golden sections narrow a bracket to 1e-5 of its length, or to 1e-2 where each row costs a prediction. */
#define GOLDEN_RATIO 0.6180339887498949
#define BRIEF_SECTIONS 24
#define COSTLY_SECTIONS 9
#define COSTLY_CANDIDATES 3
#define BISECTIONS 44

static void begin_score(Score *score, const Setup *setup, int column, int sign)
{
    begin_replay(&score->replay, setup);
    score->column = column;
    score->sign = sign;
    score->brief = column < COLUMN_H + NB;
}

INLINE double score_of(const Score *score, const double *row)
{
    return score->sign ? score->sign * row[score->column] : -fabs(row[score->column]);
}

/* The score at time t, on this step if one is given. */
OUTLINE Point score_at(Score *score, const anchor *step, double t)
{
    double row[COLUMNS];
    Run *run = &score->replay.run;
    if (score->brief)
        fill_brief_row(run, step ? step : step_at(run, t), t, row);
    else
        fill_row(&score->replay, step ? step : step_at(run, t), t, row);
    return (Point){t, score_of(score, row)};
}

INLINE Point lower_of(Point a, Point b)
{
    return b.value < a.value ? b : a;
}

static Point golden_section(Score *score, const anchor *step, double begin, double end)
{
    Point left = score_at(score, step, end - GOLDEN_RATIO * (end - begin));
    Point right = score_at(score, step, begin + GOLDEN_RATIO * (end - begin));
    for (int round = 0; round < (score->brief ? BRIEF_SECTIONS : COSTLY_SECTIONS); round++)
        if (left.value < right.value) {
            end = right.time;
            right = left;
            left = score_at(score, step, end - GOLDEN_RATIO * (end - begin));
        } else {
            begin = left.time;
            left = right;
            right = score_at(score, step, begin + GOLDEN_RATIO * (end - begin));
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

/* The least point within a step, if it may have a minimum below `level`. Otherwise its value is infinite.
 * `around` has the scores at the row before the step, at its two ends, and at the row after it. */
static Point dip_within(Score *score, const anchor *step, const double *around, double level)
{
    double third = (step[1].time - step->time) / 3, curvature;
    double samples[4] = {around[1], score_at(score, step, step->time + third).value,
                         score_at(score, step, step->time + 2 * third).value, around[2]};
    double bottom = bottom_of_cubic(samples, &curvature);
    double lowest = least(least(samples[0], samples[1]), least(samples[2], samples[3]));
    if (!(lowest - 2 * curvature < level))
        return (Point){0, INFINITY};
    /* The cubic can miss a minimum right beside a row that is lower than its neighbours. */
    if (!(bottom > 0 && bottom < 3))
        bottom = lowest == around[1] && lowest < around[0]   ? 0
                 : lowest == around[2] && lowest < around[3] ? 3
                                                             : NAN;
    if (isnan(bottom))
        return (Point){0, INFINITY};
    double begin = step->time + greatest(bottom - 1, 0) * third,
           end = step->time + least(bottom + 1, 3) * third;
    return golden_section(score, step, begin, end);
}

/* A signal that costs little is searched within every step. The first row is that of the anchor `first`. */
static int find_all_dips(Score *score, const double *rows, int first, int count, double level, Point *found)
{
    const anchor *step = anchors_of(&score->replay.run) + first;
    int dips = 0;
    for (int k = 0; k + 1 < count; k++, step++, rows += COLUMNS) {
        if (step[1].time == step->time)
            continue;
        double around[4] = {k ? score_of(score, rows - COLUMNS) : INFINITY, score_of(score, rows),
                            score_of(score, rows + COLUMNS),
                            k + 2 < count ? score_of(score, rows + 2 * COLUMNS) : INFINITY};
        double worth = greatest(level, found->value);
        Point dip = dip_within(score, step, around, worth);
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
    int chosen[COSTLY_CANDIDATES];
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
        found[++dips] =
            golden_section(score, NULL, k ? time[-COLUMNS] : *time, k + 1 < count ? time[COLUMNS] : *time);
        found[0] = lower_of(found[0], found[dips]);
    }
    return dips;
}

/* Fills `found` with the least point of the score, and then with the minima between two rows that fell
 * below `level` or were the least so far. It has room for one point more than there are rows. */
EXPORT int loop_minima(Setup *setup, const double *rows, int first, int count, int column, int sign,
                       double level, Point *found, int *found_count)
{
    Score score;
    begin_score(&score, setup, column, sign);
    found[0] = (Point){rows[COLUMN_TIME], INFINITY};
    for (const double *row = rows; row < rows + (size_t)count * COLUMNS; row += COLUMNS)
        found[0] = lower_of(found[0], (Point){row[COLUMN_TIME], score_of(&score, row)});
    *found_count = 1 + (score.brief ? find_all_dips(&score, rows, first, count, level, found)
                                    : find_best_dips(&score, rows, count, level, found));
    return end_call(&score.replay.run, setup);
}

/* Bisection for rows of a time at which the score is negative and one at which it is not. */
EXPORT int loop_crossings(Setup *setup, int column, int sign, const double *brackets, int count,
                          double *times)
{
    Score score;
    begin_score(&score, setup, column, sign);
    for (int k = 0; k < count; k++) {
        double below = brackets[2 * k], above = brackets[2 * k + 1];
        for (int round = 0; round < BISECTIONS && below != above; round++) {
            double middle = (below + above) / 2;
            if (score_at(&score, NULL, middle).value < 0)
                below = middle;
            else
                above = middle;
        }
        times[k] = (below + above) / 2;
    }
    return end_call(&score.replay.run, setup);
}
