#include "controller/nonaffine/nonaffine_law.h"

#include "controller/law.h"
#include "controller/nonaffine/global_search.h"

#define MOST_LINEARISATIONS 300
/* They end when no input moves by more than this share of its size. */
#define SETTLED_INPUT 1e-11
/* The limit on the move of an input halves where that turns back, and grows by this where it binds. */
#define GROWTH_OF_MOVES 1.2
#define SWEEPS_OF_INPUTS 2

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

/* Sequential programming with move limits. If it does not settle, u is the best that it has seen. */
static void descend(const NonaffineProblem *problem, const double *numbers, double *terms, double *u)
{
    double limited[ROOM(NUMBERS_OF_LAW)], limits[ROOM(NU)], moves[ROOM(NU)] = {0}, trial[ROOM(NU)];
    Best best = NONE_SO_FAR;
    copy(limited, numbers, NUMBERS_OF_LAW);
    copy(trial, u, NU);
    fill(limits, NU, INFINITY);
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
            return;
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
            if (!merit.violation_of_barriers || !is_better(best.merit, merit))
                copy(u, trial, NU);
            return;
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
        is_met &= value_of(CONDITION(terms, j), u) >= 0;
    if (is_met || !all_finite(u, NU))
        return merit;

    double searched[ROOM(NU)];
    copy(searched, u, NU);
    for (int search = 0; search < (NU > 1 ? SWEEPS_OF_INPUTS * NU : 1); search++)
        search_globally(problem, numbers, terms, search % ROOM(NU), searched);
    if (NU > 1 || problem->linearise) {
        descend(problem, numbers, terms, searched);
        descend(problem, numbers, terms, u);
        merit = merit_at(problem, terms, u);
        if (!is_better(merit_at(problem, terms, searched), merit))
            return merit_at(problem, terms, u);
    }
    copy(u, searched, NU);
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
