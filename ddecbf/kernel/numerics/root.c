#include "numerics/root.h"

/* If so many steps have not halved the bracket, the next is a bisection. */
#define STEPS_TO_HALVE 3

NOINLINE Bracket narrow_bracket(ScalarFunction *function, void *context, Bracket bracket, double length)
{
    double below = function(context, bracket.outside), above = function(context, bracket.inside);
    double earlier_width = INFINITY;
    int last_moved = 0;
    for (int step = 0;; step++) {
        double way = bracket.inside - bracket.outside, middle = bracket.outside + way / 2;
        if (!(fabs(way) > length) || middle == bracket.outside || middle == bracket.inside)
            return bracket;
        double x = bracket.outside + way * (below / (below - above));
        if (step % STEPS_TO_HALVE == 0) {
            x = fabs(way) > earlier_width / 2 ? middle : x;
            earlier_width = fabs(way);
        }
        /* A step stays clear of the ends, so that the bracket also closes from its far side. */
        double inset = least(greatest(length / 2, DBL_EPSILON * fabs(x)), fabs(way) / 2);
        double low = least(bracket.outside, bracket.inside), high = greatest(bracket.outside, bracket.inside);
        x = clamp(x, low + inset, high - inset);
        if (!(x > low && x < high))
            x = middle;

        double value = function(context, x);
        if (value >= 0) {
            bracket.inside = x;
            above = value;
            below /= last_moved > 0 ? 2 : 1;
        } else {
            bracket.outside = x;
            below = value;
            above /= last_moved < 0 ? 2 : 1;
        }
        last_moved = value >= 0 ? 1 : -1;
    }
}
