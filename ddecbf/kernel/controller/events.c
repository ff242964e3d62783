#include "controller/events.h"

#include "numerics/intervals/smoothness.h"

/* A quartic through this many samples is the dense output of any of our steppers. */
#define PATH_SAMPLES 5
/* Of one step, for one event. Beyond them only the ends of a piece are looked at. */
#define MOST_PIECES_OF_STEP 400
#define MOST_HALVINGS_FOR_EVENT 40
/* In clearances: how far an event may be put off until its inequality holds strictly, and a gap between two
 * events that is no time. */
#define LONGEST_PUTTING_OFF 500
#define INSTANT 5000
#define MOST_INSTANTS 5
/* In clearances: a reset reads the clock and the past this much later, whichever side its caller is on. */
#define AFTER_ANY_JUMP 3
/* Gaps that shrink geometrically pile up once all that are to come add up to this share of the gap before
 * them: after so many, or else after one. Rounding would soon let a ball fall through its floor. */
#define SHRINKING_GAPS 3
#define PILED_UP_AFTER_MANY 1e-5
#define PILED_UP_AFTER_ONE 1e-8

static double next_time_of(const Appointment *appointment, double after)
{
    if (appointment->first > after || !appointment->every)
        return appointment->first > after ? appointment->first : INFINITY;
    double repetitions = floor((after - appointment->first) / appointment->every);
    for (int tries = 0; tries < 3; tries++, repetitions++) /* by rounding */
        if (appointment->first + appointment->every * repetitions > after)
            return appointment->first + appointment->every * repetitions;
    return INFINITY;
}

double next_appointment(const Settings *settings, double after)
{
    double next = INFINITY;
    for (int k = 0; k < settings->appointment_count; k++)
        next = least(next, next_time_of(settings->schedule + k, after));
    return next;
}

NOINLINE void margins_of_events(const Path *path, double t, double *v, double *margins)
{
    event_margins(path->numbers, path->add_lags(path->context, t, v), path->known_until, v, NULL, margins);
}

void test_inequalities(const Path *path, double t, double *v, bool *holds)
{
    double margins[ROOM(EVENTS)];
    if (TRIGGERED)
        margins_of_events(path, t, v, margins);
    for (int e = 0; e < EVENTS; e++)
        holds[e] = TRIGGERED && margins[e] >= 0;
}

/* The search for one event on one step. */
typedef struct {
    const Path *path;
    int event, pieces_left;
} Lookout;

static double margin_on_path(void *context, double t)
{
    const Lookout *lookout = context;
    double v[NV], margins[ROOM(EVENTS)];
    lookout->path->states_at(lookout->path->context, t, v);
    margins_of_events(lookout->path, t, v, margins);
    return margins[lookout->event];
}

/* The quartic through even samples lies in the hull of its Bernstein coefficients, and so does its slope. */
static Enclosed enclose_quartic(const double *samples)
{
    double a = samples[1] - samples[0], b = samples[2] - samples[0], c = samples[3] - samples[0];
    double d = samples[4] - samples[0];
    double points[] = {0, (48 * a - 36 * b + 16 * c - 3 * d) / 12, (-64 * a + 120 * b - 64 * c + 13 * d) / 18,
                       (16 * a - 36 * b + 48 * c - 13 * d) / 12, d};
    Enclosed hull = {{samples[0], samples[0]}, {INFINITY, -INFINITY}};
    for (int k = 1; k < PATH_SAMPLES; k++) {
        double value = samples[0] + points[k], slope = (PATH_SAMPLES - 1) * (points[k] - points[k - 1]);
        hull.value = interval_hull((Interval){value, value}, hull.value);
        hull.slope = interval_hull((Interval){slope, slope}, hull.slope);
    }
    return hull;
}

/* Each margin over a piece of the step, with its slope in the share of that piece, and at the two ends. */
typedef struct {
    Enclosed within[ROOM(EVENTS)];
    double first[ROOM(EVENTS)], last[ROOM(EVENTS)];
} Margins;

static NOINLINE void enclose_margins(const Path *path, double from, double to, Margins *margins)
{
    double samples[NV][PATH_SAMPLES], clocks[PATH_SAMPLES];
    for (int k = 0; k < PATH_SAMPLES; k++) {
        bool is_last = k == PATH_SAMPLES - 1;
        double t = is_last ? to : from + (to - from) * k / (PATH_SAMPLES - 1), v[NV];
        path->states_at(path->context, t, v);
        clocks[k] = path->add_lags(path->context, t, v);
        for (int i = 0; i < NV; i++)
            samples[i][k] = v[i];
        if (!k || is_last)
            event_margins(path->numbers, clocks[k], path->known_until, v, NULL,
                          k ? margins->last : margins->first);
    }
    Interval clock = {clocks[0], greatest(clocks[0], clocks[PATH_SAMPLES - 1])};
    double known = least(path->known_until, clock.high + 1);
    Enclosed given[2 + NV] = {{clock, {to - from, to - from}}, {{known, known}, {0, 0}}};
    for (int i = 0; i < NV; i++)
        given[2 + i] = enclose_quartic(samples[i]);
    const Program *program = path->settings->event_margins;
    Interval slots[program->step_count];
    path->settings->enclose(program, path->numbers, &given->value, slots, &margins->within->value);
}

/* Whether the ends of the piece tell all: the margin keeps its sign there, or is monotone. */
static bool is_told_by_ends(const Margins *margins, int e)
{
    Enclosed margin = margins->within[e];
    if (margin.value.low >= 0 || margin.value.high < 0)
        return true;
    if (!isfinite(width(margin.value))) /* a pole, across which the slope says nothing */
        return false;
    double first = margins->first[e];
    return margin.slope.low >= -UNDERFLOWED || margin.slope.high <= UNDERFLOWED ||
           (first >= 0 ? first + margin.slope.low >= 0 : first + margin.slope.high < 0);
}

static bool turns_true(Lookout *lookout, double from, double to, const Margins *margins, int halvings,
                       Bracket *found)
{
    int e = lookout->event;
    double ends[] = {from, (from + to) / 2, to};
    bool may_halve = halvings < MOST_HALVINGS_FOR_EVENT && from < ends[1] && ends[1] < to;
    if (is_told_by_ends(margins, e) || !may_halve || --lookout->pieces_left < 0) {
        if (margins->first[e] >= 0 || !(margins->last[e] >= 0))
            return false;
        *found = narrow_bracket(margin_on_path, lookout, (Bracket){from, to}, DBL_EPSILON * (to - from));
        return true;
    }
    for (int half = 0; half < 2; half++) {
        Margins of_half;
        enclose_margins(lookout->path, ends[half], ends[half + 1], &of_half);
        if (turns_true(lookout, ends[half], ends[half + 1], &of_half, halvings + 1, found))
            return true;
    }
    return false;
}

/* On its threshold a state meets the opposite inequality too, which then could not turn true again. */
static double strictly_inside(Lookout *lookout, Bracket found, double to)
{
    double t = found.inside, longest = LONGEST_PUTTING_OFF * lookout->path->settings->clearance;
    for (double later = t - found.outside; margin_on_path(lookout, t) == 0; later *= 4) {
        t = found.inside + later;
        if (later > longest || t > to)
            return found.inside;
    }
    return margin_on_path(lookout, t) > 0 ? t : found.inside;
}

NOINLINE bool locate_event(const Path *path, double from, double to, Bracket *found)
{
    Margins margins;
    bool any = false;
    enclose_margins(path, from, to, &margins);
    for (int e = 0; e < EVENTS; e++) {
        Lookout lookout = {path, e, MOST_PIECES_OF_STEP};
        Bracket own;
        if (turns_true(&lookout, from, to, &margins, 0, &own) && (!any || own.outside < found->outside)) {
            *found = (Bracket){own.outside, strictly_inside(&lookout, own, to)};
            any = true;
        }
    }
    return any;
}

static bool is_due(const Settings *settings, int e, Interval due)
{
    for (int k = 0; k < settings->appointment_count; k++)
        if (settings->schedule[k].event == e && next_time_of(settings->schedule + k, due.low) <= due.high)
            return true;
    return false;
}

static void reset_states(const Path *path, int e, double t, double *v)
{
    double values[ROOM(RESETS)];
    double clock = path->add_lags(path->context, t + AFTER_ANY_JUMP * path->settings->clearance, v);
    event_resets(path->numbers, clock, path->known_until, v, NULL, values);
    for (int k = 0; k < RESETS; k++)
        if (EVENT_OF_RESET[k] == e)
            v[STATE_OF_RESET[k]] = values[k];
}

static void mark_those_turned_true(const Path *path, double t, double *v, bool *holds, bool *is_pending)
{
    bool now[ROOM(EVENTS)];
    test_inequalities(path, t, v, now);
    for (int e = 0; e < EVENTS; e++) {
        is_pending[e] |= now[e] && !holds[e];
        holds[e] = now[e];
    }
}

NOINLINE int apply_events(const Path *path, double t, Interval due, bool *holds, double *v, int *fired)
{
    bool is_pending[ROOM(EVENTS)];
    for (int e = 0; e < EVENTS; e++)
        is_pending[e] = is_due(path->settings, e, due);
    mark_those_turned_true(path, t, v, holds, is_pending);
    int count = 0;
    for (int round = 0; round < MOST_ROUNDS_OF_EVENTS; round++) {
        int count_before = count;
        for (int e = 0; e < EVENTS; e++)
            if (is_pending[e]) {
                is_pending[e] = false;
                fired[count++] = e;
                reset_states(path, e, t, v);
                if (!all_finite(v, NX))
                    return count;
                mark_those_turned_true(path, t, v, holds, is_pending);
            }
        if (count == count_before)
            return count;
    }
    return -count;
}

bool piles_up(const Settings *settings, Recurrence *recurrence, double t)
{
    Recurrence before = *recurrence;
    double gap = t - before.last, ratio = gap / before.gap;
    *recurrence = (Recurrence){.count = before.count + 1, .last = t, .gap = gap, .gap_before_shrinking = gap};
    if (before.count && gap <= INSTANT * settings->clearance)
        recurrence->instants = before.instants + 1;
    if (before.count >= 2 && ratio < 1) {
        recurrence->shrinking = before.shrinking + 1;
        recurrence->gap_before_shrinking = before.gap_before_shrinking;
    }
    double share = recurrence->shrinking >= SHRINKING_GAPS ? PILED_UP_AFTER_MANY : PILED_UP_AFTER_ONE;
    return recurrence->instants >= MOST_INSTANTS ||
           (recurrence->shrinking && gap * ratio / (1 - ratio) < share * recurrence->gap_before_shrinking);
}
