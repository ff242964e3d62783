#include "controller/nonaffine/nonaffine_law.h"

#include "controller/law.h"
#include "controller/nonaffine/global_search.h"

#define MOST_LINEARISATIONS 300
/* They end when no input moves by more than this share of its size. */
#define SETTLED_INPUT 1e-11
/* The limit on the move of an input halves where that turns back, and grows by this where it binds. */
#define GROWTH_OF_MOVES 1.2
#define SWEEPS_OF_INPUTS 2
/* A descent that fails begins again so often, each time with moves that are this many times shorter. */
#define RETRIES_OF_DESCENT 3
#define SHORTENING_OF_MOVES 4
#define HALVINGS_TO_BOUNDARY 50
/* Where it has found no input that meets the conditions, it searches from so many other points. */
#define FURTHER_STARTS 8
#define WORTH_OF_START 1e-6 /* the share by which one must lessen the violation */

/* It leaves the tangents at u among the terms. */
static Merit merit_at(const NonaffineProblem *problem, double *terms, const double *u)
{
    double values[ROOM(problem->count * NC)];
    linearise_problem(problem, u, terms);
    for (int j = 0; j < problem->count * NC; j++)
        values[j] =
            all_finite(CONDITION(terms, j), CONDITION_WIDTH) ? -slack_of(CONDITION(terms, j), u) : NAN;
    return merit_of_values(problem, terms, u, values);
}

/* Sequential programming with move limits. Unless it settles, as it returns, u is the best that it has seen.
 */
static bool follow_tangents(const NonaffineProblem *problem, const double *numbers, double first_limit,
                            double *terms, double *u)
{
    double limited[ROOM(NUMBERS_OF_LAW)], limits[ROOM(NU)], moves[ROOM(NU)] = {0}, trial[ROOM(NU)];
    Best best = NONE_SO_FAR;
    copy(limited, numbers, NUMBERS_OF_LAW);
    copy(trial, u, NU);
    fill(limits, NU, first_limit);
    for (int round = 0; round < MOST_LINEARISATIONS; round++) {
        if (keep_if_better(&best, merit_at(problem, terms, trial)))
            copy(u, trial, NU);
        for (int l = 0; l < NU; l++) {
            Input *input = (Input *)limited + l;
            input->low = greatest(inputs_in(numbers)[l].low, trial[l] - limits[l]);
            input->high = least(inputs_in(numbers)[l].high, trial[l] + limits[l]);
        }
        double next[ROOM(NU)];
        Status status = *problem->controller->status;
        choose_within_bounds(problem->controller, limited, problem->instances->t, terms, problem->count * NC,
                             problem->relaxed, next);
        if (!all_finite(next, NU)) {
            *problem->controller->status = status;
            return false;
        }

        bool has_settled = true;
        for (int l = 0; l < NU; l++) {
            double move = next[l] - trial[l];
            has_settled &= fabs(move) <= SETTLED_INPUT * size_of_input(problem->controller, l, next[l]);
            if (move * moves[l] < 0)
                limits[l] = greatest(fabs(move), least(fabs(moves[l]), limits[l])) / 2;
            else if (fabs(move) * GROWTH_OF_MOVES > limits[l])
                limits[l] *= GROWTH_OF_MOVES;
            moves[l] = move;
            trial[l] = next[l];
        }
        if (has_settled) {
            /* It is more exact than an earlier one that only rounding makes better. */
            Merit merit = merit_at(problem, terms, trial);
            if (merit.violation_of_barriers && is_better(best.merit, merit))
                return false;
            copy(u, trial, NU);
            return true;
        }
    }
    return false;
}

/* Moves u straight towards the free choice for as long as that is better. Returns the distance left. */
static double approach_free_choice(const NonaffineProblem *problem, const double *numbers, double *terms,
                                   double *u)
{
    double far[ROOM(NU)], middle[ROOM(NU)], distance = 0;
    Best best = {true, merit_at(problem, terms, u)};
    choose_freely(&problem->controller->settings, numbers, terms, far);
    for (int l = 0; l < NU; l++)
        distance = greatest(distance, fabs(far[l] - u[l]));
    for (int halving = 0; halving < HALVINGS_TO_BOUNDARY; halving++) {
        for (int l = 0; l < NU; l++)
            middle[l] = (u[l] + far[l]) / 2;
        copy(keep_if_better(&best, merit_at(problem, terms, middle)) ? u : far, middle, NU);
    }
    return distance;
}

/* A tangent misleads where a condition is flat, as in a saturation. Shorter moves stay clear of that. */
static void descend(const NonaffineProblem *problem, const double *numbers, double *terms, double *u)
{
    double limit = INFINITY, share = 1;
    for (int retry = 0; !follow_tangents(problem, numbers, limit, terms, u) && retry < RETRIES_OF_DESCENT;
         retry++) {
        share /= SHORTENING_OF_MOVES;
        limit = share * approach_free_choice(problem, numbers, terms, u);
    }
}

static void search_along_each_input(const NonaffineProblem *problem, const double *numbers,
                                    const double *terms, double *u)
{
    for (int search = 0; search < (NU > 1 ? SWEEPS_OF_INPUTS * NU : 1); search++)
        search_globally(problem, numbers, terms, search % ROOM(NU), u);
}

/* The points of a Kronecker sequence fill the bounds evenly. One that is missing lies a size from u. */
static void move_to_start(const NonaffineProblem *problem, const double *numbers, int start, double *u)
{
    for (int l = 0; l < NU; l++) {
        const Input *bounds = inputs_in(numbers) + l;
        double size = size_of_input(problem->controller, l, u[l]);
        double low = isfinite(bounds->low) ? bounds->low : u[l] - size;
        double high = isfinite(bounds->high) ? bounds->high : u[l] + size;
        u[l] = low + (high - low) * fmod((start + 1) * cbrt(9 * l + 2), 1);
    }
}

/* At a saddle, as of a product of two inputs at zero, neither the tangent nor one input alone leads on. */
static void search_from_further_starts(const NonaffineProblem *problem, const double *numbers, double *terms,
                                       double *u)
{
    Best best = {true, merit_at(problem, terms, u)};
    for (int start = 0; start < FURTHER_STARTS && best.merit.violation_of_barriers; start++) {
        double trial[ROOM(NU)];
        copy(trial, u, NU);
        move_to_start(problem, numbers, start, trial);
        search_along_each_input(problem, numbers, terms, trial);
        Merit merit = merit_at(problem, terms, trial);
        if (merit.violation_of_barriers < (1 - WORTH_OF_START) * best.merit.violation_of_barriers) {
            descend(problem, numbers, terms, trial);
            if (keep_if_better(&best, merit_at(problem, terms, trial)))
                copy(u, trial, NU);
        }
    }
}

static Merit choose_for_bounds(const NonaffineProblem *problem, const double *numbers, double *terms,
                               double *u)
{
    choose_freely(&problem->controller->settings, numbers, terms, u);
    Merit merit = merit_at(problem, terms, u);
    bool is_met = true;
    for (int j = 0; j < problem->count * NC; j++)
        is_met &= all_finite(CONDITION(terms, j), CONDITION_WIDTH) && value_of(CONDITION(terms, j), u) >= 0;
    if (is_met || !all_finite(u, NU))
        return merit;

    double searched[ROOM(NU)];
    copy(searched, u, NU);
    search_along_each_input(problem, numbers, terms, searched);
    if (NU > 1 || problem->linearise) {
        descend(problem, numbers, terms, searched);
        descend(problem, numbers, terms, u);
        merit = merit_at(problem, terms, u);
        if (!is_better(merit_at(problem, terms, searched), merit))
            copy(searched, u, NU);
    }
    copy(u, searched, NU);
    if (NU > 1)
        search_from_further_starts(problem, numbers, terms, u);
    return merit_at(problem, terms, u);
}

NOINLINE void choose_nonaffine(const NonaffineProblem *problem, const double *numbers, double *terms,
                               double *u)
{
    if (STEPPED) {
        Combination combination;
        Best best = NONE_SO_FAR;
        first_combination(problem->controller, numbers, &combination);
        do {
            double trial[ROOM(NU)];
            if (keep_if_better(&best, choose_for_bounds(problem, combination.numbers, terms, trial)))
                copy(u, trial, NU);
        } while (next_combination(&problem->controller->settings, &combination));
        linearise_problem(problem, u, terms);
    } else
        choose_for_bounds(problem, numbers, terms, u);
    if (!all_finite(terms, NU + problem->count * NC * CONDITION_WIDTH))
        fill(u, NU, NAN);
}
