#include "controller/live/earlier_states.h"

/* Of state i, from a row to the next. It is NaN if there is no such step, or it is a jump. */
static double chord_after(const MeasuredPast *past, int row, int i, double *length)
{
    if (row < 0 || row + 1 >= past->count)
        return NAN;
    const Measured *from = past->rows + row, *to = from + 1;
    *length = to->time - from->time;
    return *length > 0 ? (to->states[i] - from->states[i]) / *length : NAN;
}

static double interpolate(const MeasuredPast *past, int i, double back, bool is_rate)
{
    double time = past->rows[past->count - 1].time - greatest(back - past->lead, 0), lengths[3] = {0},
           chords[3];
    int row = last_until(&past->rows->time, ROOM(past->count - 1), DOUBLES_IN(Measured), time);
    for (int k = 0; k < 3; k++)
        chords[k] = chord_after(past, row - 1 + k, i, lengths + k);
    if (time < past->rows->time - ROUNDING_OF_CALLS * fabs(time) && past->rows->time > 0)
        return NAN; /* that measurement has been dropped */
    if (time < past->rows->time || isnan(chords[1]))
        return is_rate ? 0 : past->rows[time < past->rows->time ? 0 : past->count - 1].states[i];

    /* Half the second derivative, on either side. Where one is missing, the other stands for it. */
    double before = (chords[1] - chords[0]) / (lengths[0] + lengths[1]);
    double after = (chords[2] - chords[1]) / (lengths[1] + lengths[2]);
    before = !isnan(before) ? before : !isnan(after) ? after : 0;
    after = !isnan(after) ? after : before;
    double knots[] = {0,          past->rows[row].states[i],     chords[1] - before * lengths[1],
                      lengths[1], past->rows[row + 1].states[i], chords[1] + after * lengths[1]};
    Spline cubic = {knots, knots + 1, knots + 2, 3, 2};
    double within = time - past->rows[row].time;
    return is_rate ? cubic_slope(cubic, 0, 0, within) : cubic_value(cubic, 0, 0, within);
}

double interpolated_state(void *source, int i, double back)
{
    return interpolate(source, i, back, false);
}

double interpolated_rate(void *source, int i, double back)
{
    return interpolate(source, i, back, true);
}
