/* What the estimator believes: a mean and a square root of its covariance, and their sigma points.
 *
 * It estimates NE quantities, which are the states and then some parameters, from NO outputs. A function of
 * them is expanded by central differences of second order (Nørgaard, Poulsen and Ravn 2000). Unlike the
 * unscented transform, that has no negative weight, and allows each direction its own step. */

/* The directions of its doubt: one for each quantity, and NP for the past; see memory.c. */
#define ND (NE + NP)
#define POINTS (1 + 2 * ND)
/* Two columns for each direction, one for each drift, and one for each noise. */
#define FACTOR_COLUMNS (2 * ND + NE + NO)
/* In standard deviations. This step gives the fourth moment of a normal distribution. */
#define SIGMA_STEP 1.7320508075688772
/* The mean of a positive quantity stays this many standard deviations above zero, and a sigma point goes at
 * most this share of the way there. */
#define LEAST_CLEARANCE 0.05
#define MOST_APPROACH 0.9
/* What is left of a row below this share of its length is rounding. */
#define ROUNDING_OF_ROWS 1e-13
/* A time this close to another, in periods of the reports, is the same. */
#define SAME_TIME 1e-9

typedef struct {
    double time, mean[NE], root[NE][NE]; /* the covariance is root * root' */
    double remaining[NE]; /* the product of the factors by which the reports have shrunk each spread */
    double learnt[NE][NE]; /* a root of what the covariance would hold besides, without the reports */
} Belief;

typedef struct Past Past;

/* The mean, and then a pair of points for each direction in which there is any doubt. */
typedef struct {
    int pairs, columns[ND]; /* the direction of each pair */
    double steps[ND], states[POINTS][NX], numbers[POINTS][NUMBERS];
    Past *past;
} Sigma;

/* Rows of quantities, whose covariance is rows * rows'. */
typedef struct {
    int columns, inherited; /* how many there are, and how many of them are no new drift or noise */
    double mean[NO + NE], rows[NO + NE][FACTOR_COLUMNS];
} Factor;

INLINE double dot(const double *a, const double *b, int count)
{
    double sum = 0;
    for (int k = 0; k < count; k++)
        sum += a[k] * b[k];
    return sum;
}

INLINE double spread_of(const Belief *belief, int i)
{
    return sqrt(dot(belief->root[i], belief->root[i], NE));
}

/* The least value that the mean of a quantity may take. */
INLINE double least_mean(const Estimation *estimation, const Belief *belief, int i)
{
    return estimation->positive[i] ? LEAST_CLEARANCE * spread_of(belief, i) : -INFINITY;
}

static void keep_positive(const Estimation *estimation, Belief *belief)
{
    for (int i = 0; i < NE; i++)
        belief->mean[i] = greatest(belief->mean[i], least_mean(estimation, belief, i));
}

/* Notes a mean that has fallen from `before` to below its least value, by more than the solver's error. */
static void note_pressing(Run *run, const Belief *belief, int i, double before)
{
    Estimation *estimation = run->setup.estimation;
    if (!estimation->positive[i])
        return;
    double error = ROUNDING_OF_ROWS * spread_of(belief, i) + (i < NX ? estimation->floors[i] : 0);
    double now = run->known_until - run->setup.clearance;
    if (belief->mean[i] + error < least(before, least_mean(estimation, belief, i)))
        estimation->pressed_at[i] = greatest(estimation->pressed_at[i], now);
}

/* The states and the numbers of the model, where the quantities have these values. */
static void place_point(const Run *run, const double *quantities, double *states, double *numbers)
{
    copy(states, quantities, NX);
    memcpy(numbers, run->setup.believed, NUMBERS * sizeof(double));
    for (int i = NX; i < NE; i++)
        numbers[ESTIMATED_NUMBER[i - NX]] = quantities[i];
    if (NE > NX)
        fixed_terms(numbers, 0, NULL, NULL, numbers + GIVEN_NUMBERS);
}

static void draw_present(const Run *run, Belief *belief, Sigma *sigma)
{
    keep_positive(run->setup.estimation, belief); /* a first guess may be zero */
    place_point(run, belief->mean, sigma->states[0], sigma->numbers[0]);
    sigma->pairs = 0;
    for (int column = 0; column < NE; column++) {
        double step = SIGMA_STEP, quantities[NE];
        bool doubted = false;
        for (int i = 0; i < NE; i++) {
            double reach = fabs(belief->root[i][column]);
            doubted |= reach != 0;
            if (run->setup.estimation->positive[i] && step * reach > MOST_APPROACH * belief->mean[i])
                step = MOST_APPROACH * belief->mean[i] / reach;
        }
        if (!doubted)
            continue;
        for (int side = 0; side < 2; side++) {
            int point = 1 + 2 * sigma->pairs + side;
            for (int i = 0; i < NE; i++)
                quantities[i] = belief->mean[i] + (side ? -step : step) * belief->root[i][column];
            place_point(run, quantities, sigma->states[point], sigma->numbers[point]);
        }
        sigma->columns[sigma->pairs] = column;
        sigma->steps[sigma->pairs++] = step;
    }
}

/* The mean of a function, from its values at the sigma points, which lie `stride` doubles apart. Its row of
 * a factor gets a slope and a curvature for each pair. */
INLINE double expand(const Sigma *sigma, const double *values, int stride, double *row)
{
    double mean = values[0];
    for (int pair = 0; pair < sigma->pairs; pair++) {
        double up = values[(1 + 2 * pair) * stride] - values[0];
        double down = values[(2 + 2 * pair) * stride] - values[0];
        double per_step = 1 / sigma->steps[pair], curvature = (up + down) * per_step * per_step;
        row[2 * pair] = (up - down) * per_step / 2;
        row[2 * pair + 1] = curvature * sqrt(0.5);
        mean += curvature / 2;
    }
    return mean;
}

/* Appends a column of zeros, and returns its place. */
static int add_column(Factor *factor)
{
    for (int i = 0; i < NO + NE; i++)
        factor->rows[i][factor->columns] = 0;
    return factor->columns++;
}

/* A lower triangle with the covariance of the rows from `first` on, by Gram-Schmidt, which uses them up. */
static void triangularise(Factor *factor, int first, double triangle[NO + NE][NO + NE])
{
    memset(triangle, 0, sizeof(double[NO + NE][NO + NE]));
    for (int i = first; i < NO + NE; i++) {
        double *row = factor->rows[i], square = dot(row, row, factor->columns);
        if (square <= ROUNDING_OF_ROWS * ROUNDING_OF_ROWS * dot(triangle[i], triangle[i], i))
            continue;
        double length = triangle[i][i] = sqrt(square), per_length = 1 / length;
        for (int below = i + 1; below < NO + NE; below++) {
            triangle[below][i] = dot(factor->rows[below], row, factor->columns) * per_length;
            for (int k = 0; k < factor->columns; k++)
                factor->rows[below][k] -= triangle[below][i] * per_length * row[k];
        }
    }
}
