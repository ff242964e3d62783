#include "controller/admissible.h"

/* Two violations that differ by less than this share are the same. */
#define ROUNDING_OF_VIOLATIONS 1e-9

static int nearest_level(const Actuator *actuator, double value)
{
    int below = last_until(actuator->levels, actuator->level_count, 1, value), above = below + 1;
    if (above == actuator->level_count)
        return below;
    return actuator->levels[above] - value < value - actuator->levels[below] ? above : below;
}

/* The first and the last of those within reach. */
static void levels_after(const Actuator *actuator, double previous, int *first, int *last)
{
    double reach = actuator->max_change * (1 + ROUNDING_OF_CHANGES) + 4 * DBL_EPSILON * fabs(previous);
    *first = count_until(actuator->levels, actuator->level_count, 1, previous - reach);
    *last = count_until(actuator->levels, actuator->level_count, 1, previous + reach) - 1;
    if (*first > *last)
        *first = *last = nearest_level(actuator, previous);
}

static void set_level(const Settings *settings, Combination *combination, int l, int level)
{
    Input *input = (Input *)combination->numbers + l;
    combination->level[l] = level;
    input->low = input->high = settings->actuators[l].levels[level];
}

void first_combination(const Controller *controller, const double *numbers, Combination *combination)
{
    copy(combination->numbers, numbers, NUMBERS_OF_LAW);
    for (int l = 0; l < NU; l++) {
        const Actuator *actuator = controller->settings.actuators + l;
        const Input *bounds = inputs_in(numbers) + l;
        Input *narrowed = (Input *)combination->numbers + l;
        double previous = controller->previous[l];
        bool has_levels = actuator->level_count && bounds->low < bounds->high;
        combination->first[l] = combination->level[l] = 0;
        combination->last[l] = has_levels ? actuator->level_count - 1 : 0;
        if (controller->has_previous && has_levels)
            levels_after(actuator, previous, combination->first + l, combination->last + l);
        if (has_levels)
            set_level(&controller->settings, combination, l, combination->first[l]);
        else if (controller->has_previous) {
            narrowed->low = clamp(previous - actuator->max_change, bounds->low, bounds->high);
            narrowed->high = clamp(previous + actuator->max_change, bounds->low, bounds->high);
        }
    }
}

bool next_combination(const Settings *settings, Combination *combination)
{
    for (int l = 0; l < NU; l++) {
        if (combination->first[l] == combination->last[l])
            continue;
        bool is_last = combination->level[l] == combination->last[l];
        set_level(settings, combination, l, is_last ? combination->first[l] : combination->level[l] + 1);
        if (!is_last)
            return true;
    }
    return false;
}

bool is_a_point(const Combination *combination)
{
    for (int l = 0; l < NU; l++)
        if (inputs_in(combination->numbers)[l].low < inputs_in(combination->numbers)[l].high)
            return false;
    return true;
}

void move_towards(const Settings *settings, const double *previous, const double *wanted, double *u)
{
    for (int l = 0; l < NU; l++) {
        const Actuator *actuator = settings->actuators + l;
        const Input *bounds = inputs_in(settings->numbers) + l;
        if (actuator->level_count) {
            int first, last;
            levels_after(actuator, previous[l], &first, &last);
            u[l] = actuator->levels[(int)clamp(nearest_level(actuator, wanted[l]), first, last)];
            continue;
        }
        double change = wanted[l] - previous[l];
        bool within_reach = fabs(change) <= actuator->max_change * (1 + ROUNDING_OF_CHANGES);
        double moved = within_reach ? wanted[l] : previous[l] + copysign(actuator->max_change, change);
        u[l] = clamp(moved, bounds->low, bounds->high);
    }
}

double objective_of(const Settings *settings, const double *numbers, const double *nominal, const double *u)
{
    double objective = 0;
    for (int l = 0; l < NU; l++) {
        double distance = u[l] - nominal[l];
        objective += inputs_in(numbers)[l].weight * (settings->least_cost ? u[l] : distance * distance);
    }
    return objective;
}

void add_slack(const Settings *settings, int j, double slack, double penalty, double length, Merit *merit)
{
    bool of_barrier = priority_of(j) == BARRIER_PRIORITY;
    double *violation = of_barrier ? &merit->violation_of_barriers : &merit->violation_of_constraints;
    if (penalty)
        merit->objective += penalty * (settings->least_cost ? slack : slack * slack);
    else if (length && slack)
        *violation = hypot(*violation, slack / length);
}

/* As in optimiser.c, a violation is the distance of the input from those that meet the condition. */
Merit merit_of(const Settings *settings, const double *numbers, const double *terms, int count, bool relaxed,
               const double *u)
{
    Merit merit = {.objective = objective_of(settings, numbers, terms, u)};
    for (int j = 0; j < count; j++) {
        const double *condition = CONDITION(terms, j);
        double penalty = relaxed ? penalty_of(numbers, j) : 0;
        add_slack(settings, j, slack_of(condition, u), penalty, length_of_gains(condition), &merit);
    }
    return merit;
}

INLINE bool differ(double violation, double other)
{
    return fabs(violation - other) > ROUNDING_OF_VIOLATIONS * least(violation, other);
}

bool is_better(Merit merit, Merit other)
{
    if (differ(merit.violation_of_constraints, other.violation_of_constraints))
        return merit.violation_of_constraints < other.violation_of_constraints;
    if (differ(merit.violation_of_barriers, other.violation_of_barriers))
        return merit.violation_of_barriers < other.violation_of_barriers;
    return merit.objective < other.objective;
}

bool keep_if_better(Best *best, Merit merit)
{
    if (best->exists && !is_better(merit, best->merit))
        return false;
    *best = (Best){true, merit};
    return true;
}
