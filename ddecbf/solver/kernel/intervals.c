/* Interval arithmetic as in model/interval.py, to which a test holds it, and an interpreter of tapes.
 * Each result is widened by more than its rounding error. One that may be undefined is the whole line. */

#define BASIC_ROUNDING 0x1p-51
#define ELEMENTARY_ROUNDING 0x1p-47
#define PI 3.14159265358979323846

static const Interval WHOLE = {-INFINITY, INFINITY};

/* These two skip a NaN in their first argument. */
INLINE double lower(double a, double b)
{
    return a < b ? a : b;
}

INLINE double higher(double a, double b)
{
    return a > b ? a : b;
}

INLINE Interval outward(double low, double high, double rounding)
{
    return (Interval){higher(low - fabs(low) * rounding, -INFINITY),
                      lower(high + fabs(high) * rounding, INFINITY)};
}

INLINE double width(Interval x)
{
    return x.high - x.low;
}

INLINE double magnitude(Interval x)
{
    return higher(-x.low, x.high);
}

INLINE Interval interval_hull(Interval x, Interval y)
{
    return (Interval){lower(x.low, y.low), higher(x.high, y.high)};
}

INLINE Interval interval_negative(Interval x)
{
    return (Interval){-x.high, -x.low};
}

INLINE Interval interval_add(Interval x, Interval y)
{
    return outward(x.low + y.low, x.high + y.high, BASIC_ROUNDING);
}

INLINE Interval interval_subtract(Interval x, Interval y)
{
    return outward(x.low - y.high, x.high - y.low, BASIC_ROUNDING);
}

/* An end at infinity is never reached, so zero times it counts for nothing. */
INLINE Interval interval_multiply(Interval x, Interval y)
{
    double a = x.low * y.low, b = x.low * y.high, c = x.high * y.low, d = x.high * y.high;
    double low = lower(a, lower(b, lower(c, lower(d, INFINITY))));
    double high = higher(a, higher(b, higher(c, higher(d, -INFINITY))));
    return low <= high ? outward(low, high, BASIC_ROUNDING) : WHOLE;
}

static Interval interval_divide(Interval x, Interval y)
{
    if ((y.low >= 0) == (y.high <= 0))
        return interval_multiply(x, WHOLE);
    double low = y.high == 0 ? -INFINITY : 1 / y.high;
    double high = y.low == 0 ? INFINITY : 1 / y.low;
    return interval_multiply(x, outward(low, high, BASIC_ROUNDING));
}

INLINE Interval interval_abs(Interval x)
{
    return (Interval){higher(higher(x.low, -x.high), 0), magnitude(x)};
}

INLINE Interval interval_square(Interval x)
{
    Interval size = interval_abs(x);
    return outward(size.low * size.low, size.high * size.high, BASIC_ROUNDING);
}

INLINE Interval interval_max(Interval x, Interval y)
{
    return (Interval){higher(x.low, y.low), higher(x.high, y.high)};
}

INLINE Interval interval_min(Interval x, Interval y)
{
    return (Interval){lower(x.low, y.low), lower(x.high, y.high)};
}

/* A rising function that is defined from `first` on. */
static Interval rising(double (*function)(double), Interval x, double first)
{
    return x.low >= first ? outward(function(x.low), function(x.high), ELEMENTARY_ROUNDING) : WHOLE;
}

#define interval_exp(x) rising(exp, x, -INFINITY)
#define interval_log(x) rising(log, x, 0)
#define interval_sqrt(x) rising(sqrt, x, 0)
#define interval_tanh(x) rising(tanh, x, -INFINITY)

/* A sine wave with its top at `crest`. */
static Interval wave(double (*function)(double), Interval x, double crest)
{
    double slack = 1e-12 * (1 + magnitude(x));
    double first_turn = (x.low - slack - crest) / (2 * PI), last_turn = (x.high + slack - crest) / (2 * PI);
    double at_low = function(x.low), at_high = function(x.high);
    double low = floor(last_turn - 0.5) >= first_turn - 0.5 ? -1 : lower(at_low, at_high);
    double high = floor(last_turn) >= first_turn ? 1 : higher(at_low, at_high);
    return outward(low, high, ELEMENTARY_ROUNDING);
}

#define interval_sin(x) wave(sin, x, PI / 2)
#define interval_cos(x) wave(cos, x, 0)

#define interval_sinh(x) rising(sinh, x, -INFINITY)
#define interval_cosh(x) rising(cosh, interval_abs(x), 0)
#define interval_atan(x) rising(atan, x, -INFINITY)
#define interval_asin(x) (magnitude(x) <= 1 ? rising(asin, x, -1) : WHOLE)
#define interval_acos(x)                                                                                     \
    (magnitude(x) <= 1 ? outward(acos((x).high), acos((x).low), ELEMENTARY_ROUNDING) : WHOLE)

static Interval interval_tan(Interval x)
{
    Interval around = interval_cos(x);
    return around.low > 0 || around.high < 0 ? rising(tan, x, -INFINITY) : WHOLE;
}

/* Away from its cut, the angle of a box is extreme at a corner. */
static Interval interval_atan2(Interval y, Interval x)
{
    if (x.low <= 0 && y.low <= 0 && y.high >= 0)
        return outward(-PI, PI, ELEMENTARY_ROUNDING);
    double a = atan2(y.low, x.low), b = atan2(y.low, x.high), c = atan2(y.high, x.low),
           d = atan2(y.high, x.high);
    return outward(lower(lower(a, b), lower(c, d)), higher(higher(a, b), higher(c, d)), ELEMENTARY_ROUNDING);
}

#define interval_step(x) ((Interval){unit_step((x).low), unit_step((x).high)})
#define interval_sign(x) ((Interval){sign_of((x).low), sign_of((x).high)})
#define interval_floor(x) ((Interval){floor((x).low), floor((x).high)})
#define interval_impulse(level) ((Interval){0, (level).low == (level).high ? 0 : INFINITY})

static Interval value_of_table(const double *table, double t)
{
    int count = table[0], passed = count_until(table + 1, count, 2, t);
    double value = tabled_value(table, t), rounding = 0;
    if (passed && passed < count && table[2 * passed] != table[2 * passed + 2])
        rounding = 4 * BASIC_ROUNDING * (fabs(table[2 * passed]) + fabs(table[2 * passed + 2]));
    return (Interval){value - rounding, value + rounding};
}

static Interval range_of_table(const double *table, Interval t)
{
    Interval range = interval_hull(value_of_table(table, t.low), value_of_table(table, t.high));
    int first = count_until(table + 1, table[0], 2, t.low), end = count_until(table + 1, table[0], 2, t.high);
    for (const double *value = table + 2 + 2 * first; first < end; first++, value += 2)
        range = interval_hull(range, (Interval){*value, *value});
    return range;
}

/* Within `enclose`. The third operand says where the table stands among the constants. */
#define interval_signal(key, t) range_of_table(program->constants + step[3], t)
#define interval_signal_slope interval_signal

static Interval interval_power(Interval base, Interval exponent)
{
    return base.low >= 0 ? interval_exp(interval_multiply(exponent, interval_log(base))) : WHOLE;
}

INLINE Interval interval_select(Interval sign, Interval if_positive, Interval if_negative)
{
    return sign.low >= 0    ? if_positive
           : sign.high <= 0 ? if_negative
                            : interval_hull(if_positive, if_negative);
}

/* The operations of analysis/bounds/boxes.py, which have no counterpart on numbers. A truth is 1 or 0. */

#define TRUTH(condition) ((Interval){(condition), (condition)})
#define HOLDS(truth) ((truth).high > 0.5)
#define interval_everything(x) WHOLE
#define interval_nothing(x) ((Interval){INFINITY, -INFINITY})
#define interval_may_be_at_most(x, y) TRUTH((x).low <= (y).high)
#define interval_may_be_below(x, y) TRUTH((x).low < (y).high)
#define interval_where(truth, x, y) (HOLDS(truth) ? (x) : (y))
#define interval_hull_if(truth, x, y) (HOLDS(truth) ? interval_hull(x, y) : (y))

INLINE Interval interval_meet(Interval x, Interval y)
{
    return (Interval){higher(x.low, y.low), lower(x.high, y.high)};
}

/* Runs a program on exact `numbers` and on the intervals `given`. `slots` has room for each step. */
EXPORT void enclose(const Program *program, const double *numbers, const Interval *given, Interval *slots,
                    Interval *results)
{
    for (int k = 0; k < program->step_count; k++) {
        const int *step = program->steps + 4 * k;
        switch (step[0]) {
        case READ_GIVEN:
            slots[k] = given[step[1]];
            break;
        case READ_NUMBER:
            slots[k].low = slots[k].high = numbers[step[1]];
            break;
        case READ_CONSTANT:
            slots[k] = outward(program->constants[step[1]], program->constants[step[1]], BASIC_ROUNDING);
            break;
            OPERATION_CASES /* from program.py: a case for each operation, which calls its function above */
        }
    }
    for (int k = 0; k < program->output_count; k++)
        results[k] = slots[program->outputs[k]];
}

/* The same for many boxes, each with `given_count` intervals. */
EXPORT void enclose_boxes(const Program *program, const double *numbers, const Interval *given,
                          int given_count, int boxes, Interval *slots, Interval *results)
{
    for (size_t box = 0; box < boxes; box++)
        enclose(program, numbers, given + box * given_count, slots, results + box * program->output_count);
}
