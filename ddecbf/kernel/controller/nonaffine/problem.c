#include "controller/nonaffine/problem.h"

/* The step of central differences, as a share of the input's size: the cube root of the rounding. */
#define DIFFERENCE_STEP 6e-6
/* An input's size is at least this share of its range. */
#define SHARE_OF_RANGE 1e-3
#define WIDEST_RANGE 1e6

double size_of_input(const Controller *controller, int l, double value)
{
    const Input *bounds = inputs_in(controller->settings.numbers) + l;
    double range = bounds->high - bounds->low;
    return greatest(fabs(value),
                    greatest(least(range, 1), range < WIDEST_RANGE ? SHARE_OF_RANGE * range : 0));
}

static NOINLINE void terms_with_input(const Controller *controller, const double *numbers, double t,
                                      const double *v, const double *u, double *terms)
{
    law_terms(numbers, t, controller->known_until, v, u, terms);
}

static NOINLINE void make_tangents(const Controller *controller, const double *numbers, double t,
                                   const double *v, const double *u, double *terms)
{
    terms_with_input(controller, numbers, t, v, u, terms);
    for (int l = 0; l < NU; l++) {
        const Input *bounds = inputs_in(controller->settings.numbers) + l;
        double step = DIFFERENCE_STEP * size_of_input(controller, l, u[l]);
        double ends[] = {least(greatest(u[l] - step, bounds->low), u[l]),
                         greatest(least(u[l] + step, bounds->high), u[l])};
        double moved[ROOM(NU)], at_ends[2][ROOM(TERMS)];
        copy(moved, u, NU);
        for (int end = 0; end < 2; end++) {
            moved[l] = ends[end];
            terms_with_input(controller, numbers, t, v, moved, at_ends[end]);
        }
        for (int j = 0; j < NC; j++) {
            double slope = (*CONDITION(at_ends[1], j) - *CONDITION(at_ends[0], j)) / (ends[1] - ends[0]);
            slope = isfinite(slope) ? slope : 0;
            CONDITION(terms, j)[0] -= slope * u[l];
            CONDITION(terms, j)[1 + l] += slope;
        }
    }
}

INLINED void terms_at(const Controller *controller, const double *numbers, double t, const double *v,
                      const double *u, double *terms)
{
    if (NONAFFINE)
        make_tangents(controller, numbers, t, v, u, terms);
    else
        law_terms(numbers, t, controller->known_until, v, NULL, terms);
}

/* Turns the conditions among the terms into those of an instance. */
static void adjust_to_instance(const Instance *instance, double *terms)
{
    for (int j = 0; j < NC; j++) {
        for (int part = 0; instance->added && part < CONDITION_WIDTH; part++)
            CONDITION(terms, j)[part] += instance->added[j * CONDITION_WIDTH + part];
        if (instance->only_hard && penalty_of(instance->numbers, j))
            fill(CONDITION(terms, j), CONDITION_WIDTH, 0);
    }
}

void values_of_conditions(const NonaffineProblem *problem, const double *u, double *values)
{
    for (int k = 0; k < problem->count; k++) {
        const Instance *instance = problem->instances + k;
        double terms[ROOM(TERMS)];
        terms_with_input(problem->controller, instance->numbers, instance->t, instance->v, u, terms);
        adjust_to_instance(instance, terms);
        for (int j = 0; j < NC; j++) {
            double value = value_of(CONDITION(terms, j), u);
            values[k * NC + j] = isfinite(value) ? value : NAN;
        }
    }
}

void linearise_problem(const NonaffineProblem *problem, const double *u, double *terms)
{
    if (problem->linearise) {
        problem->linearise(problem->context, u, terms);
        return;
    }
    for (int k = 0; k < problem->count; k++) {
        const Instance *instance = problem->instances + k;
        double own[ROOM(TERMS)];
        make_tangents(problem->controller, instance->numbers, instance->t, instance->v, u, own);
        adjust_to_instance(instance, own);
        copy(CONDITION(terms, k * NC), CONDITION(own, 0), NC * CONDITION_WIDTH);
    }
}

Merit merit_of_values(const NonaffineProblem *problem, const double *nominal, const double *u,
                      const double *values)
{
    const Settings *settings = &problem->controller->settings;
    Merit merit = {.objective = objective_of(settings, settings->numbers, nominal, u)};
    for (int j = 0; j < problem->count * NC; j++) {
        double slack = isnan(values[j]) ? INFINITY : greatest(-values[j], 0);
        add_slack(settings, j, slack, problem->relaxed ? penalty_of(settings->numbers, j) : 0, 1, &merit);
    }
    return merit;
}
