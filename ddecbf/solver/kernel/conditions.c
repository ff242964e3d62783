/* The law's problem, as control/law.py lays it out, and its solution under one condition.
 * A condition is offset + gain . u >= 0, stored as the offset and then the gains. */

#define LOW(l) numbers[3 * (l)]
#define HIGH(l) numbers[3 * (l) + 1]
#define PRICE(l) numbers[3 * (l) + 2]
#define SLACK_PRICE(j) numbers[3 * NU + (j) % ROOM(NC)] /* zero for a hard condition */
#define CONDITION(j) (terms + NU + (j) * CONDITION_WIDTH)

/* Where hard conditions conflict, those of a lower priority give way. The input's bounds never do. */
enum Priority { BARRIER_PRIORITY, CONSTRAINT_PRIORITY };

INLINE enum Priority priority_of(int j)
{
    return j % ROOM(NC) < FIRST_CONSTRAINT ? BARRIER_PRIORITY : CONSTRAINT_PRIORITY;
}

/* A condition counts as met unless it fails by more than this share of the numbers that it sums. */
#define ROUNDING_OF_CONDITIONS 1e-9

INLINE double value_of(const double *condition, const double *u)
{
    double value = condition[0];
    for (int l = 0; l < NU; l++)
        value += condition[1 + l] * u[l];
    return value;
}

/* By how much u breaks a condition, beyond rounding. */
static double slack_of(const double *condition, const double *u)
{
    double value = value_of(condition, u), size = fabs(condition[0]);
    for (int l = 0; value < 0 && l < NU; l++)
        size += fabs(condition[1 + l] * u[l]);
    return value < -ROUNDING_OF_CONDITIONS * size ? -value : 0;
}

/* The best input if there were no conditions. The terms begin with the nominal inputs. */
INLINE void choose_freely(const Run *run, const double *numbers, const double *terms, double *u)
{
    for (int l = 0; l < NU; l++)
        if (run->setup.cheapest && PRICE(l))
            u[l] = PRICE(l) > 0 ? LOW(l) : HIGH(l);
        else
            u[l] = clamp(terms[l], LOW(l), HIGH(l));
}

/* Least distance under one condition. On entry u is the free choice.
 * The solution is clamp(nominal + multiplier * gain / weight). The condition is piecewise linear in the
 * multiplier, so this walks from one breakpoint to the next. */
static void project(const double *numbers, const double *nominal, const double *condition, double slack_price,
                    double *u)
{
    double size = 0; /* the condition is divided by this, so that its squares cannot overflow */
    for (int l = 0; l < NU; l++)
        size = greatest(size, fabs(condition[1 + l]));
    if (size == 0)
        return;

    /* Each input moves at its pace while the multiplier lies between `enters` and `leaves`. */
    double pace[ROOM(NU)], enters[ROOM(NU)], leaves[ROOM(NU)];
    for (int l = 0; l < NU; l++) {
        pace[l] = condition[1 + l] / size / PRICE(l);
        enters[l] = pace[l] ? ((pace[l] > 0 ? LOW(l) : HIGH(l)) - nominal[l]) / pace[l] : INFINITY;
        leaves[l] = pace[l] ? ((pace[l] > 0 ? HIGH(l) : LOW(l)) - nominal[l]) / pace[l] : INFINITY;
    }

    double multiplier = 0, deficit = -value_of(condition, u) / size;
    while (deficit > 0) {
        double slope = slack_price ? 1 / slack_price / size / size : 0, breakpoint = INFINITY;
        for (int l = 0; l < NU; l++)
            if (multiplier < enters[l])
                breakpoint = least(breakpoint, enters[l]);
            else if (multiplier < leaves[l]) {
                breakpoint = least(breakpoint, leaves[l]);
                slope += pace[l] * pace[l] * PRICE(l);
            }
        if (slope > 0 && multiplier + deficit / slope <= breakpoint) {
            multiplier += deficit / slope;
            break;
        }
        if (breakpoint == INFINITY)
            break;
        deficit -= slope * (breakpoint - multiplier);
        multiplier = breakpoint;
    }
    for (int l = 0; l < NU; l++)
        u[l] = clamp(nominal[l] + multiplier * pace[l], LOW(l), HIGH(l));
}

/* Least cost under one condition, which is a fractional knapsack (Butler and Paré). On entry u is the
 * free choice. It spends on the input that buys most for its price, and then on the next. */
static void spend(const double *numbers, const double *condition, double slack_price, double *u)
{
    const double *gain = condition + 1;
    double deficit = -value_of(condition, u);
    while (deficit > 0) {
        double best_rate = slack_price ? slack_price : INFINITY, best_bound = 0;
        int best = -1;
        for (int l = 0; l < NU; l++) {
            double bound = gain[l] > 0 ? HIGH(l) : LOW(l);
            if (gain[l] && u[l] != bound && fabs(PRICE(l) / gain[l]) < best_rate) {
                best = l;
                best_rate = fabs(PRICE(l) / gain[l]);
                best_bound = bound;
            }
        }
        if (best < 0)
            return;
        double on_offer = gain[best] * (best_bound - u[best]);
        u[best] = deficit < on_offer ? u[best] + deficit / gain[best] : best_bound;
        deficit -= on_offer;
    }
}
