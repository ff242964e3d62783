/* The past that the estimator believes, for a loop that reads the delayed values of NL of its states.
 *
 * It is the dense output of the steps that carried the sigma points. Each coefficient of that is one more
 * quantity with a mean and a row of the covariance's root, so a report corrects the past as it does the
 * present. The doubt in the past that the present does not explain is kept in at most NP further directions.
 */

/* A direction is dropped if it holds less than this share of the variance of every piece. */
#define NEGLIGIBLE_VARIANCE 1e-6
/* A step reads at most this many pieces, so that it cannot pass over a short feature in them. */
#define PIECES_PER_STEP 4

/* `work` holds its value at each sigma point, and then its row of a factor. */
typedef struct {
    double mean, root[ND], work[FACTOR_COLUMNS];
    double unexplained, variance_of_piece; /* while the directions are being chosen */
} Coefficient;

/* One step. It is `abrupt` if a state or its rate may jump where it begins. */
typedef struct {
    double time, length, abrupt;
    Coefficient terms[ROOM(NL)][DENSE_TERMS];
} Piece;

struct Past {
    double count, directions; /* of the pieces, and of the further directions that are in use */
    double forgotten_until, longest_delay;
    double lost; /* the largest share of a piece's variance for which there was no direction */
    Piece pieces[];
};

#define PIECE_STRIDE ((int)(sizeof(Piece) / sizeof(double)))
#define EACH_COEFFICIENT(past, each)                                                                         \
    for (Piece *piece = (past)->pieces; piece < (past)->pieces + (int)(past)->count; piece++)                \
        for (Coefficient *each = piece->terms[0]; each < piece->terms[0] + NL * DENSE_TERMS; each++)

/* A prediction works on copies of the belief and its past. */
INLINE Past *past_of(const Estimation *estimation, const Belief *belief)
{
    return belief == estimation->belief ? estimation->past : estimation->foreseen_past;
}

static void copy_past(const Estimation *estimation)
{
    const Past *past = estimation->past;
    memcpy(estimation->foreseen_past, past, sizeof(Past) + (int)past->count * sizeof(Piece));
}

/* Drops the pieces that no delay reaches from time t. */
static void forget(const Estimation *estimation, Past *past, double t)
{
    double reach = greatest(estimation->longest_delay, estimation->growth_of_delays * past->longest_delay);
    double earliest = t - reach - SAME_TIME * estimation->period;
    int dropped = count_until(&past->pieces->time, past->count, PIECE_STRIDE, earliest) - 1;
    if (dropped <= 0)
        return;
    past->count -= dropped;
    memmove(past->pieces, past->pieces + dropped, (int)past->count * sizeof(Piece));
    past->forgotten_until = past->pieces->time;
}

/* Those of the present, with their pasts, and a pair for each further direction. */
static void draw_sigma_points(const Run *run, Belief *belief, Sigma *sigma)
{
    draw_present(run, belief, sigma);
    if (!NZ)
        return;
    Past *past = sigma->past = past_of(run->setup.estimation, belief);
    for (int column = NE; column < NE + past->directions; column++) {
        for (int point = 1 + 2 * sigma->pairs; point <= 2 + 2 * sigma->pairs; point++) {
            copy(sigma->states[point], sigma->states[0], NX);
            copy(sigma->numbers[point], sigma->numbers[0], NUMBERS);
        }
        sigma->columns[sigma->pairs] = column;
        sigma->steps[sigma->pairs++] = SIGMA_STEP;
    }
    EACH_COEFFICIENT (past, each) {
        each->work[0] = each->work[1 + 2 * sigma->pairs] = each->mean; /* see `Lanes` */
        for (int pair = 0; pair < sigma->pairs; pair++) {
            double offset = sigma->steps[pair] * each->root[sigma->columns[pair]];
            each->work[1 + 2 * pair] = each->mean + offset;
            each->work[2 + 2 * pair] = each->mean - offset;
        }
    }
}

/* Delayed state k of a sigma point at a time. The time `side` says which side of a jump is meant. */
static double remembered(Run *run, const Past *past, int point, int k, double time, double side)
{
    int begun = count_until(&past->pieces->time, past->count, PIECE_STRIDE, side);
    if (side < past->forgotten_until)
        fail(run, FORGOTTEN, past->forgotten_until);
    const Piece *piece = past->pieces + (begun ? begun - 1 : 0);
    const double *terms = piece->terms[PLACE_IN_PAST[k]]->work + point;
    double s = begun ? (time - piece->time) / piece->length : 0, slope;
    double value = dense_value(terms, sizeof(Coefficient) / sizeof(double), s, &slope);
    if (NEUTRAL && IS_PAST_RATE[k])
        return begun ? slope / piece->length : 0;
    return run->setup.estimation->positive[LAGGED_STATE[k]] ? greatest(value, 0) : value;
}

/* An evaluation at time t within a step. The past ends at `begin`, where the states were `first`. */
typedef struct {
    double t, inside, begin;
    const double *first;
} Moment;

/* Completes the states of a sigma point in v with its delayed states. */
static void add_remembered_lags(Run *run, const Past *past, int point, const double *numbers, Moment at,
                                double *v)
{
    double delays[ROOM(NZ)], nearness = SAME_TIME * run->setup.estimation->period / 2;
    foreseen_delays(numbers, at.t, run->known_until, v, NULL, delays);
    for (int k = 0; k < NZ; k++) {
        int i = LAGGED_STATE[k];
        double time = at.t - delays[k], side = time + clamp(at.inside - at.t, -nearness, nearness);
        if (delays[k] > 0 && (side < at.begin || IS_PAST_RATE[k]))
            v[NX + k] = remembered(run, past, point, k, time, side);
        else if (delays[k] > 0 && at.t > at.begin) /* a delay far shorter than any step */
            v[NX + k] = v[i] - least(delays[k] / (at.t - at.begin), 1) * (v[i] - at.first[i]);
        else
            v[NX + k] = v[i] + 0 * delays[k];
    }
}

/* The variables of a sigma point at the time t that it has reached, after any jump. */
INLINE void variables_of(Run *run, const Sigma *sigma, int point, double t, double *v)
{
    copy(v, sigma->states[point], NX);
    if (NZ)
        add_remembered_lags(run, sigma->past, point, sigma->numbers[point], (Moment){t, INFINITY, t}, v);
}

/* How far a step from t may go, if it reads the past with this delay. */
static double end_of_smooth_past(const Estimation *estimation, const Past *past, double t, double delay)
{
    double side = t - delay + SAME_TIME * estimation->period;
    int next = count_until(&past->pieces->time, past->count, PIECE_STRIDE, side);
    for (int read = 1; next < past->count; next++, read++)
        if (past->pieces[next].abrupt || read == PIECES_PER_STEP)
            return past->pieces[next].time + delay;
    return INFINITY;
}

/* From the values at the sigma points to the mean and the rows of a factor. */
static void expand_past(const Estimation *estimation, const Sigma *sigma, double t)
{
    if (!NZ)
        return;
    forget(estimation, sigma->past, t);
    EACH_COEFFICIENT (sigma->past, each) {
        double row[2 * ND];
        each->mean = expand(sigma, each->work, 1, row);
        copy(each->work, row, 2 * sigma->pairs);
    }
}

/* Takes out of a row what lies along a unit vector, and returns how much that was. Most of the time is spent
 * here, so the sum runs in strands that do not wait for each other. */
VECTORISED double take_out(double *restrict row, const double *restrict direction, int count)
{
    double strands[4] = {0};
    int whole = count - count % 4;
    for (int k = 0; k < whole; k += 4)
        UNROLLED for (int strand = 0; strand < 4; strand++) strands[strand] +=
            row[k + strand] * direction[k + strand];
    double along = strands[0] + strands[1] + strands[2] + strands[3];
    along += dot(row + whole, direction + whole, count - whole);
    for (int k = 0; k < count; k++)
        row[k] -= along * direction[k];
    return along;
}

/* Notes how much of the variance of each piece the present leaves unexplained in each coefficient. */
static void weigh_coefficients(Past *past, int columns)
{
    for (Piece *piece = past->pieces; piece < past->pieces + (int)past->count; piece++)
        for (int place = 0; place < NL; place++) {
            Coefficient *terms = piece->terms[place];
            double rounding = ROUNDING_OF_ROWS * terms->mean;
            double variance = rounding * rounding / NEGLIGIBLE_VARIANCE;
            for (Coefficient *each = terms; each < terms + DENSE_TERMS; each++) {
                each->unexplained = dot(each->work, each->work, columns);
                variance += each->unexplained + dot(each->root, each->root, NE);
            }
            for (Coefficient *each = terms; each < terms + DENSE_TERMS; each++)
                each->variance_of_piece = variance;
        }
}

/* The coefficient in which the largest `share` of its piece's variance is unexplained. */
static const Coefficient *least_explained(Past *past, double *share)
{
    const Coefficient *worst = NULL;
    *share = 0;
    EACH_COEFFICIENT (past, each)
        if (each->unexplained > *share * each->variance_of_piece) {
            *share = each->unexplained / each->variance_of_piece;
            worst = each;
        }
    return worst;
}

/* Continues `triangularise` through the past, whose rows have the `inherited` columns of the factor. */
static void condition_past(Past *past, const Factor *factor, double triangle[NO + NE][NO + NE],
                           const double *surprises)
{
    int columns = factor->columns;
    double direction[FACTOR_COLUMNS], share;
    EACH_COEFFICIENT (past, each) {
        fill(each->work + factor->inherited, columns - factor->inherited, 0);
        fill(each->root, ND, 0);
    }
    for (int i = 0; i < NO + NE; i++) {
        if (!triangle[i][i])
            continue;
        for (int k = 0; k < columns; k++)
            direction[k] = factor->rows[i][k] / triangle[i][i];
        EACH_COEFFICIENT (past, each) {
            double along = take_out(each->work, direction, columns);
            if (i < NO)
                each->mean += along * surprises[i];
            else
                each->root[i - NO] = along;
        }
    }
    weigh_coefficients(past, columns);
    for (past->directions = 0;; past->directions++) {
        const Coefficient *worst = least_explained(past, &share);
        if (!(share > NEGLIGIBLE_VARIANCE) || past->directions == NP)
            break;
        double length = sqrt(dot(worst->work, worst->work, columns));
        for (int k = 0; k < columns; k++)
            direction[k] = worst->work[k] / length;
        EACH_COEFFICIENT (past, each) {
            double along = each->root[NE + (int)past->directions] = take_out(each->work, direction, columns);
            each->unexplained -= along * along;
        }
    }
    past->lost = greatest(past->lost, share);
}
