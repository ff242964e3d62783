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
