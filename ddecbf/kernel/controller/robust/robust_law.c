#include "controller/robust/robust_law.h"

#include <string.h>

#include "controller/law.h"
#include "controller/nonaffine/problem.h"
#include "controller/robust/acceptance.h"
#include "controller/robust/roughness.h"
#include "controller/robust/sensitivity.h"
#include "controller/robust/worst_case.h"

/* A prediction steps over the bends in its delayed states, so its error scatters by this many tolerances. A
 * finer search would only chase that. */
#define NOISE_OF_DELAYED_STATES 20
/* As a share of the numbers that a condition sums. Without it, the far tail of a bump would be searched. */
#define LEAST_TOLERANCE 1e-13

/* By how much each condition is uncertain, for the tolerance of the predicted states. */
static void tolerances_of_conditions(const Search *search, const Decision *centre, double *tolerances)
{
    const Settings *settings = search->settings;
    double v[NV_READ], terms[ROOM(TERMS)], clock = clock_of_law(search->controller, search->t);
    copy(v, centre->predicted, NV_READ);
    fill(tolerances, NC, 0);
    for (int i = 0; i < NV_READ; i++) {
        int state = state_of_variable(i);
        v[i] += state < 0 ? settings->rtol * v[i]
                          : tolerance_of(settings->scales.of + state, settings->rtol, v[i], v[i], false);
        terms_at(search->controller, settings->numbers, clock, v, search->u, terms);
        v[i] = centre->predicted[i];
        for (int j = 0; j < NC; j++) {
            double before = value_of(CONDITION(centre->terms, j), search->u);
            tolerances[j] += fmax(fabs(value_of(CONDITION(terms, j), search->u) - before), 0);
        }
    }
    for (int j = 0; j < NC; j++) {
        double rounding = LEAST_TOLERANCE * size_of(CONDITION(centre->terms, j), search->u);
        tolerances[j] = fmax(tolerances[j] * (NZ ? NOISE_OF_DELAYED_STATES : 1), rounding);
    }
}

/* Each bit of `corner` says which end of an axis is meant. */
static void look_at_corner(Search *search, int corner)
{
    double at[MOST_AXES] = {0};
    for (int k = 0; k < search->settings->axis_count; k++)
        at[k] = corner >> k & 1;
    hypothesis_at(search, at);
}

static int longest_corner(const Settings *settings)
{
    int corner = 0;
    for (int k = 0; k < settings->axis_count; k++)
        corner |= is_delay(settings->axes + k) << k;
    return corner;
}

/* Selects the worst hypothesis of each condition, if the input breaks it more than those selected. Unless
 * it is `thorough`, it looks only at the corners and those known. Returns whether it selected any. */
static bool select_worst(Search *search, const double *tolerances, bool thorough, Selection *selection)
{
    const Settings *settings = search->settings;
    int count_before = selection->count;
    for (int corner = 0; settings->axis_count && corner < 1 << settings->axis_count; corner++)
        look_at_corner(search, corner);
    for (int j = 0; j < NC && selection->count < MOST_SELECTED && !has_failed(search->controller); j++) {
        if (penalty_of(settings->numbers, j))
            continue;
        const Hypothesis *worst = thorough ? search_worst(search, j, tolerances[j]) : worst_known(search, j);
        double covered = least(least_selected(selection, j, search->u) - search->gaps[j], 0);
        /* A condition within the hold is only linearised, so it is met to the tolerance. */
        double allowed = is_within_hold(settings, worst) ? tolerances[j] : 0;
        if (margin_under(search, worst, j) < covered - allowed)
            select_hypothesis(search, worst, selection);
    }
    return selection->count > count_before;
}

/* A condition that is not affine may be undefined at zero, or on a bound. */
INLINE double input_inside(const Input *bounds)
{
    return isfinite(bounds->high - bounds->low) ? (bounds->low + bounds->high) / 2
                                                : clamp(0, bounds->low + 1, bounds->high - 1);
}

/* Begins with the hypothesis in the middle of every range, at the start of the hold. */
static void choose_under_centre(Search *search, Selection *selection, Decision *decision)
{
    const Settings *settings = search->settings;
    Hypothesis *centre = search->known;
    search->count = 1;
    selection->count = 0;
    for (int k = 0; k < MOST_AXES; k++)
        centre->at[k] = k < settings->axis_count && settings->axes[k].role != TIME_IN_HOLD ? 0.5 : 0;
    for (int l = 0; NONAFFINE && l < NU; l++)
        search->u[l] = input_inside(inputs_in(settings->numbers) + l);
    if (search->shared)
        look_at_corner(search, longest_corner(settings)); /* which logs the steps */
    centre->clock =
        predict_under(search, centre->at, search->u, NO_IMPULSE, decision->predicted, decision->terms);
    ask_nominal_law(search->controller, centre->clock, decision->predicted, decision->terms);
    copy(centre->predicted, decision->predicted, NV_READ);
    memcpy(centre->conditions, CONDITION(decision->terms, 0), NC * sizeof *centre->conditions);
    copy(selection->terms, decision->terms, NU);
    select_hypothesis(search, centre, selection);
    choose_under(search, selection);
    if (NONAFFINE)
        copy(decision->terms, selection->terms, TERMS);
}

static void exchange(Search *search, const double *tolerances, Selection *selection)
{
    for (int round = 0; round < MOST_ROUNDS && all_finite(search->u, NU); round++) {
        if (round == 1) {
            update_sensitivities(search);
            update_survey(search);
        }
        if (select_worst(search, tolerances, round > 0, selection))
            choose_under(search, selection);
        else if (round > 0)
            break;
    }
}

static void choose_under_all(Search *search, Selection *selection, Decision *decision)
{
    const Settings *settings = search->settings;
    double tolerances[ROOM(NC)];
    tolerances_of_conditions(search, decision, tolerances);
    if (settings->proof) {
        set_gaps(search, tolerances, decision);
        choose_under(search, selection);
    }
    exchange(search, tolerances, selection);
    if (settings->proof)
        decision->standing = prove_or_fall_back(search, selection);
    if (NONAFFINE) {
        move_tangents(search);
        memcpy(CONDITION(decision->terms, 0), search->known->conditions,
               NC * sizeof *search->known->conditions);
    }
    /* The selected conditions were linearised around other inputs than the backup. */
    for (int j = 0; decision->standing != BACKUP_INPUT && j < NC; j++)
        if (!penalty_of(settings->numbers, j))
            copy(CONDITION(decision->terms, j), tightest_selected(selection, j, search->u), CONDITION_WIDTH);
}

void decide_robustly(Controller *controller, double t, const Measurement *measurement, bool searching,
                     Decision *decision)
{
    const Enclosures *enclosures = controller->settings.enclosures;
    int slots = enclosures ? enclosures->slot_count : 0;
    Search search = {
        .controller = controller,
        .settings = &controller->settings,
        .t = t,
        .measurement = measurement,
        .shared = shared_steps_for(controller, t, measurement->states),
        .known = allocate(controller->pool, MOST_HYPOTHESES * sizeof(Hypothesis)),
        .slots = slots ? allocate(controller->pool, slots * sizeof(Interval)) : NULL,
    };
    Selection *selection = allocate(controller->pool, sizeof(Selection));
    if (search.known && selection && (search.slots || !slots)) {
        choose_under_centre(&search, selection, decision);
        if (searching)
            choose_under_all(&search, selection, decision);
    } else
        fail(controller->status, NO_MEMORY, t);
    copy(decision->u, search.u, NU);
    release(controller->pool, search.known);
    release(controller->pool, search.slots);
    release(controller->pool, selection);
}
