/* What Python and C share. binding.py reads this file, so keep each declaration simple. */

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))
/* For the short loops at the heart of a prediction. */
#define UNROLLED _Pragma("GCC unroll 8")
#ifdef __clang__
#define UNOPTIMISED OUTLINE __attribute__((optnone))
#define VECTORISED OUTLINE
#else
#define UNOPTIMISED OUTLINE __attribute__((optimize("O0")))
#define VECTORISED OUTLINE __attribute__((optimize("tree-vectorize", "vect-cost-model=dynamic")))
#endif

/* Unlike fmin and fmax, these two pass a NaN on. */
INLINE double least(double a, double b)
{
    return a < b || a != a ? a : b;
}

INLINE double greatest(double a, double b)
{
    return a > b || a != a ? a : b;
}

INLINE double clamp(double value, double low, double high)
{
    return value < low ? low : value > high ? high : value;
}

INLINE double unit_step(double x)
{
    return x >= 0 ? 1 : x < 0 ? 0 : x;
}

INLINE double sign_of(double x)
{
    return x > 0 ? 1 : x < 0 ? -1 : x;
}

/* How many of the rising times, `stride` doubles apart in memory, are at most t. */
static int count_until(const double *times, int count, int stride, double t)
{
    int low = 0, high = count;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (times[(size_t)middle * stride] <= t)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* A signal as in model/signals.py. Its table is the number of rows, and then each time and value. */
static inline double tabled_value(const double *table, double t)
{
    int count = table[0], passed = count_until(table + 1, count, 2, t);
    const double *row = table + 1 + 2 * (passed ? passed - 1 : 0), *next = row + 2;
    if (passed == 0 || passed == count || row[1] == next[1])
        return row[1];
    return row[1] + (next[1] - row[1]) * (t - row[0]) / (next[0] - row[0]);
}

/* How a call ended. */
enum Outcome {
    FINE,
    PAUSED,
    STORE_FULL,
    NO_MEMORY,
    BAD_RATE,
    BAD_INPUT,
    BAD_BARRIER,
    BAD_PREDICTION,
    NEGATIVE_DELAY,
    NEGATIVE_LAG,
    BEFORE_HISTORY,
    BAD_OPTIMISER,
    BAD_ESTIMATE,
    FORGOTTEN,
    PAST_FULL,
    BAD_REPORT,
    BAD_MARGIN,
    BAD_PYTHON_LAW,
    COLLAPSED,
    STALLED,
    OUT_OF_STEPS
};

/* What happens at a stop: the right-hand side bends, it jumps, or a held input is updated. */
enum Stop { BEND, JUMP, UPDATE };

/* The input inside a prediction, as in control/kinds.py. */
enum Assumed { COMMAND, LAW, HELD_COMMAND };

/* What an axis of the robust predictor's hypotheses stands for. */
enum Role { MEASUREMENT_DELAY, INPUT_DELAY, PARAMETER, TIME_IN_HOLD };

/* The variables at which a watched term is evaluated. */
enum View { PLANT_VIEW, REPORT_VIEW, LAW_VIEW };

/* How a term in time alone is surveyed. */
enum Shape { SMOOTH_TERM, KINK_TERM, JUMP_TERM };

typedef struct {
    double low, high;
} Interval;

/* A tape, for the interpreter in intervals.c. */
typedef struct {
    const int *steps; /* rows of an operation and three operands */
    const int *outputs;
    const double *constants;
    int step_count, output_count;
} Program;

/* Terms that could hide a narrow feature within a step. The program gives the value and the slope of
 * each, from the range and the slope of each source. */
typedef struct {
    const Program *program;
    const int *sources; /* -1 is the time; then come the variables, and then the inputs */
    const int *owners; /* the state in whose rate each term stands, or -1 */
    int source_count, view;
} Watch;

/* E' = M E + F in each of some windows. The entries of M begin with its whole diagonal. */
typedef struct {
    const int *entries; /* rows of a row and a column */
    const double *values, *forcing; /* for each window, the entries of M and F */
    int entry_count;
} System;

typedef struct {
    double low, high;
    int role, number; /* a parameter's place among the numbers */
} Axis;

/* The measurement delay of one state. */
typedef struct {
    const double *table; /* rows of time and delay */
    const double *delays, *weights; /* a quadrature of the spread */
    int rows, nodes;
    double mean_spread; /* the mean of those delays */
} Latency;

/* How finely one integrated value is resolved; see `tolerance` in run.c. */
typedef struct {
    double floor; /* below this size its error is absolute */
    double share; /* the floor rises by this share of its span */
    double followed; /* if not zero, it has no floor */
    double sign; /* 1 if it cannot turn negative, -1 if it cannot turn positive, else 0 */
    double lowest, highest; /* so far; they make its span */
    double sunk_steps; /* how many steps it has spent well below its floor */
} Scale;

/* How an output is reported. The variance of its noise is the sum of the fixed one, the relative one times
 * the square of its value, and that value if it is counted. */
typedef struct {
    double increase, counted, fixed_variance, relative_variance;
} OutputKind;

/* The estimator. All that it remembers is its belief, its past and its record of commands. */
typedef struct {
    const OutputKind *kinds;
    const double *drift, *positive; /* of each estimated quantity */
    double *pressed_at; /* when each was last pressed against zero; only the warnings read this */
    const double *floors; /* of each state */
    void *belief;
    double *commands; /* rows of a time and the inputs that reach the plant from then on */
    double period, caution, rtol;
    int command_count;
    /* For delayed states; see memory.c. It keeps the past for as long as the longest delay that is known
     * beforehand, or the longest so far times its growth. */
    void *past, *foreseen_past;
    double longest_delay, growth_of_delays;
    int piece_room;
    /* The rest serves a simulated plant; see reporting.c. */
    const void *luck;
    void *reports;
    double *last_outputs; /* the true ones behind the last report */
    double delay, assumed_delay, hold;
    int reports_made, report_room, update_room;
} Estimation;

/* The numbers of one solution. Its clock is the plant's: the input that arrives at time t was
 * commanded at t - onset. */
typedef struct {
    const double *plant, *believed; /* the values of Structure.numbers, and the fixed terms */
    const Latency *latencies;
    const double *commands; /* rows of a time and the inputs that are known from then on */
    const double *landmarks; /* times that no step of the predictor may pass over */
    const double *stops; /* rows of a time and an enum Stop */
    const Watch *watches;
    const Axis *axes;
    Scale *scales; /* for each state, and then for the integral of each input */
    void *anchors; /* jitcdde's past: a time, the values and their slopes */
    void *decisions; /* the controller's work at each anchor, or null */
    void *enclose; /* `enclose` of intervals.c */
    void *daqp_quadprog, *daqp_default_settings;
    double start, horizon, onset, lookback, period;
    double assumed_input_delay; /* for the clock of the law */
    double clearance; /* how far from a jump the clock is read; zero if nothing jumps */
    double earliest; /* no time before this may be read */
    double rtol, predictor_rtol, max_step;
    double pieces; /* the least number of steps from one stop to the next */
    double budget; /* the most steps to try */
    int command_count, landmark_count, stop_count, watch_count, axis_count, anchor_count, anchor_room;
    int assumed_before_control, assumed_under_control, cheapest, relaxed, all_relaxed, any_sign;
    Estimation *estimation; /* while a loop with outputs is being solved */
    void *updates; /* what its controller did */
    int update_count;
    void *python_law; /* gives the nominal inputs, or is null */
    double fault_time; /* set by a call that fails */
    double tries, predictor_steps; /* so far */
    double recent_pace; /* the time that it gained for each step of the budget, at the last review */
} Setup;
