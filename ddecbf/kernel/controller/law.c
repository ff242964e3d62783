#include "controller/law.h"

#include "controller/admissible.h"
#include "controller/nonaffine/nonaffine_law.h"
#include "controller/optimiser.h"

/* Trying the closed form for this many conditions costs less than one call of the optimiser. */
#define MOST_CLOSED_FORMS 3

/* No hard condition holds two inputs, so those of one priority cut out an interval for each. This moves u
 * into it. Where they conflict, the input takes the middle of the gap. */
INLINE void clamp_to_priority(const double *terms, int count, enum Priority priority, double *u)
{
    double lows[ROOM(NU)], highs[ROOM(NU)];
    fill(lows, NU, -DBL_MAX);
    fill(highs, NU, DBL_MAX);
    UNROLLED
    for (int j = 0; j < count; j++) {
        if (priority_of(j) != priority)
            continue;
        int l = NU == 1 ? 0 : INPUT_OF_CONDITION[j % ROOM(NC)];
        double gain = CONDITION(terms, j)[1 + l], root = -CONDITION(terms, j)[0] / gain;
        if (gain > 0 && root > lows[l])
            lows[l] = root;
        if (gain < 0 && root < highs[l])
            highs[l] = root;
    }
    for (int l = 0; l < NU; l++)
        u[l] = lows[l] > highs[l] ? lows[l] / 2 + highs[l] / 2 : clamp(u[l], lows[l], highs[l]);
}

/* The last clamp prevails. On entry u is the free choice. */
INLINE void clamp_to_conditions(const double *numbers, const double *terms, int count, double *u)
{
    clamp_to_priority(terms, count, BARRIER_PRIORITY, u);
    if (FIRST_CONSTRAINT < NC)
        clamp_to_priority(terms, count, CONSTRAINT_PRIORITY, u);
    for (int l = 0; l < NU; l++)
        u[l] = clamp(u[l], inputs_in(numbers)[l].low, inputs_in(numbers)[l].high);
}

/* The first condition from `first` on that u breaks, other than `except`, or `count` if there is none. */
static int next_broken(const double *terms, int count, int first, int except, const double *u)
{
    while (first < count && (first == except || !slack_of(CONDITION(terms, first), u)))
        first++;
    return first;
}

/* The CLF-CBF-QP, where no condition holds two inputs and only one has a penalty. Each input's objective is
 * convex, so its best value under that one is moved into the interval that the hard ones leave. Returns false
 * unless just one has a penalty. */
static bool choose_with_one_penalty(const Settings *settings, const double *numbers, const double *terms,
                                    double *u)
{
    double hard[ROOM(TERMS)];
    int soft = -1;
    for (int j = 0; j < NC; j++)
        if (penalty_of(numbers, j)) {
            if (soft >= 0)
                return false;
            soft = j;
        }
    if (soft < 0)
        return false;
    choose_under_one(settings, numbers, terms, CONDITION(terms, soft), penalty_of(numbers, soft), u);
    copy(hard, terms, TERMS);
    fill(CONDITION(hard, soft), CONDITION_WIDTH, 0);
    clamp_to_conditions(numbers, hard, NC, u);
    return true;
}

/* Conditions that couple the inputs, or have a penalty. On entry u is the free choice. */
static NOINLINE bool choose_jointly(Controller *controller, const double *numbers, const double *terms,
                                    int count, bool relaxed, double *u)
{
    const Settings *settings = &controller->settings;
    int broken = next_broken(terms, count, 0, -1, u);
    if (broken == count)
        return true;
    if (SEPARABLE && relaxed && count == NC && choose_with_one_penalty(settings, numbers, terms, u))
        return true;
    /* The best input under one condition, if it meets the others, is the best under all. */
    for (int tries = 0; broken < count && tries < MOST_CLOSED_FORMS; tries++) {
        double trial[ROOM(NU)], penalty = relaxed ? penalty_of(numbers, broken) : 0;
        copy(trial, u, NU);
        choose_under_one(settings, numbers, terms, CONDITION(terms, broken), penalty, trial);
        if (next_broken(terms, count, 0, broken, trial) == count) {
            copy(u, trial, NU);
            return true;
        }
        broken = next_broken(terms, count, broken + 1, -1, u);
    }
    bool several_rows = NC > 1 || ROBUST || NO > 0; /* otherwise the optimiser need not be compiled */
    return several_rows && optimise(controller, numbers, terms, count, relaxed, u);
}

INLINED void choose_within_bounds(Controller *controller, const double *numbers, double t,
                                  const double *terms, int count, bool relaxed, double *u)
{
    choose_freely(&controller->settings, numbers, terms, u);
    if (!all_finite(terms, NU + count * CONDITION_WIDTH))
        fill(u, NU, NAN); /* clamping would hide it */
    else if (!RELAXED_OR_COUPLED || (SEPARABLE && !relaxed))
        clamp_to_conditions(numbers, terms, count, u);
    else if (!choose_jointly(controller, numbers, terms, count, relaxed, u)) {
        fail(controller->status, BAD_OPTIMISER, t);
        fill(u, NU, NAN);
    }
}

static NOINLINE void choose_among_combinations(Controller *controller, const double *numbers, double t,
                                               const double *terms, int count, bool relaxed, double *u)
{
    Combination combination;
    Best best = NONE_SO_FAR;
    first_combination(controller, numbers, &combination);
    do {
        double trial[ROOM(NU)];
        if (is_a_point(&combination) && all_finite(terms, NU + count * CONDITION_WIDTH))
            choose_freely(&controller->settings, combination.numbers, terms, trial);
        else
            choose_within_bounds(controller, combination.numbers, t, terms, count, relaxed, trial);
        if (keep_if_better(&best, merit_of(&controller->settings, numbers, terms, count, relaxed, trial)))
            copy(u, trial, NU);
    } while (next_combination(&controller->settings, &combination));
}

INLINED void choose(Controller *controller, const double *numbers, double t, const double *terms, int count,
                    bool relaxed, double *u)
{
    if (STEPPED)
        choose_among_combinations(controller, numbers, t, terms, count, relaxed, u);
    else
        choose_within_bounds(controller, numbers, t, terms, count, relaxed, u);
}

INLINED void choose_at(Controller *controller, const double *numbers, double t, const double *v, bool relaxed,
                       double *terms, double *u)
{
    Instance instance = {.numbers = numbers, .v = v, .t = t};
    double narrowed[ROOM(NUMBERS_OF_LAW)];
    if (UNEVEN && controller->fixed_inputs) {
        copy(narrowed, numbers, NUMBERS_OF_LAW);
        for (int l = 0; l < NU; l++)
            if (!isnan(controller->fixed_inputs[l]))
                ((Input *)narrowed)[l].low = ((Input *)narrowed)[l].high = controller->fixed_inputs[l];
        numbers = narrowed;
    }
    if (NONAFFINE)
        choose_nonaffine(&(NonaffineProblem){controller, &instance, 1, relaxed, NULL, NULL}, numbers, terms,
                         u);
    else
        choose(controller, numbers, t, terms, NC, relaxed, u);
}

/* Conditions that are not affine are yet to be made tangents. */
INLINE void first_terms(const Controller *controller, const double *numbers, double t, const double *v,
                        double *terms)
{
    const double no_input[ROOM(NU)] = {0};
    law_terms(numbers, t, controller->known_until, v, no_input, terms);
}

INLINED void continuous_law_at(Controller *controller, const double *numbers, double t, const double *v,
                               double *terms, double *u)
{
    first_terms(controller, numbers, t, v, terms);
    if (NONAFFINE)
        choose_at(controller, numbers, t, v, controller->settings.relaxed, terms, u);
    else
        choose_within_bounds(controller, numbers, t, terms, NC, controller->settings.relaxed, u);
}

INLINED void ask_nominal_law(Controller *controller, double t, const double *v, double *nominal)
{
    NominalLaw *law = controller->settings.nominal_law;
    if (controller->nominal)
        copy(nominal, controller->nominal, NU);
    else if (law && !has_failed(controller) && law(t, v, nominal))
        fail(controller->status, BAD_PYTHON_LAW, t);
}

NOINLINE void law_at(Controller *controller, const double *numbers, double t, const double *v, double *terms,
                     double *u)
{
    first_terms(controller, numbers, t, v, terms);
    ask_nominal_law(controller, t, v, terms);
    choose_at(controller, numbers, t, v, controller->settings.relaxed, terms, u);
}

INLINED void free_margins(const Settings *settings, const double *numbers, const double *terms,
                          double *margins)
{
    double u[ROOM(NU)];
    choose_freely(settings, numbers, terms, u);
    UNROLLED
    for (int j = 0; j < NC; j++)
        margins[j] = value_of(CONDITION(terms, j), u);
}
