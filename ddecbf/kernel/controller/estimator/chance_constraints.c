#include "controller/estimator/chance_constraints.h"

#include "controller/admissible.h"
#include "controller/estimator/smoother.h"
#include "controller/law.h"
#include "controller/nonaffine/nonaffine_law.h"

#define MOST_BLENDS 2000
#define BLENDING_ROUNDS 36
/* The margin is met once it fails by less than this share of the numbers that it sums. That lies well above
 * the optimiser's own rounding. */
#define ROUNDING_OF_MARGIN 1e-8

/* The offset and the gains of one condition: their means, and their rows of a factor. */
typedef struct {
    int columns;
    double mean[CONDITION_WIDTH], rows[CONDITION_WIDTH][2 * ND];
} UncertainCondition;

static void tangent_at(const UncertainCondition *condition, double caution, const double *u, double *tangent)
{
    double row[2 * ND]; /* of the condition's value at u */
    for (int k = 0; k < condition->columns; k++) {
        row[k] = condition->rows[0][k];
        for (int l = 0; l < NU; l++)
            row[k] += condition->rows[1 + l][k] * u[l];
    }
    double deviation = sqrt(dot(row, row, condition->columns));
    for (int part = 0; part < CONDITION_WIDTH; part++) {
        double share = deviation ? dot(condition->rows[part], row, condition->columns) / deviation : 0;
        tangent[part] = condition->mean[part] - caution * share;
    }
}

/* Whether a tangent at u promises less there than the earlier ones of its condition j did, or than zero. */
static bool cuts_deeper(const double *terms, int rounds, int j, const double *tangent, const double *u)
{
    double promised = 0;
    for (int round = 0; round < rounds; round++)
        promised = least(promised, value_of(CONDITION(terms, round * NC + j), u));
    return !(value_of(tangent, u) >= promised - ROUNDING_OF_MARGIN * size_of(tangent, u));
}

/* A condition j with a penalty keeps one row, or its slack would be paid for again and again. Any blend of
 * tangents bounds the margin too. This takes the tightest of its row and a new one: that under which the
 * chosen input meets both alike. */
static void blend_tangent(Controller *controller, const double *numbers, double t, double *terms, int count,
                          int j, const double *tangent)
{
    double old[CONDITION_WIDTH], u[ROOM(NU)], low = 0, high = 1;
    copy(old, CONDITION(terms, j), CONDITION_WIDTH);
    for (int round = 0; round < BLENDING_ROUNDS && low < high; round++) {
        double share = round ? (low + high) / 2 : 1;
        for (int part = 0; part < CONDITION_WIDTH; part++)
            CONDITION(terms, j)[part] = (1 - share) * old[part] + share * tangent[part];
        choose_within_bounds(controller, numbers, t, terms, count, true, u);
        if (value_of(tangent, u) <= value_of(old, u))
            low = share;
        else
            high = share;
    }
}

/* On entry the update's terms hold the nominal inputs. Each block of rows has one for each condition. */
static void cut_planes(Controller *controller, const double *numbers, const UncertainCondition *conditions,
                       Update *update)
{
    const Settings *settings = &controller->settings;
    const double t = update->time;
    double terms[ROOM(NU + MOST_TANGENTS * NC * CONDITION_WIDTH)], *u = update->u;
    copy(terms, update->terms, NU);
    choose_freely(settings, numbers, terms, u);
    for (int round = 0, blocks = 0; !has_failed(controller) && all_finite(u, NU); round++) {
        bool deeper[ROOM(NC)], hard_unmet = false, soft_unmet = false;
        for (int j = 0; j < NC; j++) {
            double *tangent = CONDITION(update->terms, j);
            bool is_soft = penalty_of(numbers, j);
            tangent_at(conditions + j, controller->estimator->caution, u, tangent);
            deeper[j] = cuts_deeper(terms, is_soft && blocks ? 1 : blocks, j, tangent, u);
            soft_unmet |= is_soft && deeper[j];
            hard_unmet |= !is_soft && deeper[j];
        }
        /* A hard condition that is still unmet shows as slack, but a wrong penalty would not show at all. */
        hard_unmet &= blocks < MOST_TANGENTS;
        if (!hard_unmet && !soft_unmet)
            return;
        if (round == MOST_BLENDS)
            fail(controller->status, BAD_MARGIN, t);
        if (hard_unmet || !blocks) {
            copy(CONDITION(terms, blocks * NC), CONDITION(update->terms, 0), NC * CONDITION_WIDTH);
            blocks++;
        }
        for (int j = 0; j < NC && blocks > 1; j++)
            if (penalty_of(numbers, j))
                fill(CONDITION(terms, (blocks - 1) * NC + j), CONDITION_WIDTH, 0);
        for (int j = 0; j < NC && round; j++)
            if (penalty_of(numbers, j) && deeper[j])
                blend_tangent(controller, numbers, t, terms, blocks * NC, j, CONDITION(update->terms, j));
        choose_within_bounds(controller, numbers, t, terms, blocks * NC, settings->relaxed, u);
    }
}

/* The last tangent may miss by the margin's rounding, which is no slack. */
static void note_slacks(Update *update)
{
    for (int j = 0; j < NC; j++) {
        double *tangent = CONDITION(update->terms, j);
        if (!cuts_deeper(NULL, 0, j, tangent, update->u))
            tangent[0] += slack_of(tangent, update->u);
        update->slack[j] = slack_of(tangent, update->u);
    }
}

/* The tangents are exact at the input, so they serve to compare the combinations. */
static void cut_planes_for_each_combination(Controller *controller, const UncertainCondition *conditions,
                                            Update *update)
{
    const Settings *settings = &controller->settings;
    Combination combination;
    Best best = NONE_SO_FAR;
    Update trial = *update;
    first_combination(controller, settings->numbers, &combination);
    do {
        cut_planes(controller, combination.numbers, conditions, &trial);
        note_slacks(&trial);
        if (keep_if_better(
                &best, merit_of(settings, settings->numbers, trial.terms, NC, settings->relaxed, trial.u)))
            *update = trial;
    } while (next_combination(settings, &combination));
}

/* The law at the sigma points. */
typedef struct {
    Controller *controller;
    const SigmaPoints *sigma;
    double time, clock;
} UncertainLaw;

/* Conditions that are not affine are their tangents at u. `nominal` gets the inputs at the centre. */
static void expand_conditions(const UncertainLaw *law, const double *u, UncertainCondition *conditions,
                              double *nominal)
{
    const SigmaPoints *sigma = law->sigma;
    double terms[POINTS * ROOM(TERMS)], v[NV]; /* those at each point, the centre's first */
    for (int point = 0; point <= 2 * sigma->pairs; point++) {
        variables_of(law->controller, sigma, point, law->time, v);
        terms_at(law->controller, sigma->numbers[point], law->clock, v, u, terms + point * TERMS);
    }
    for (int j = 0; j < NC; j++) {
        UncertainCondition *condition = conditions + j;
        condition->columns = 2 * sigma->pairs;
        for (int part = 0; part < CONDITION_WIDTH; part++)
            condition->mean[part] = expand(sigma, CONDITION(terms, j) + part, TERMS, condition->rows[part]);
    }
    copy(nominal, terms, NU);
}

static void linearise_chance_constraints(void *context, const double *u, double *terms)
{
    const UncertainLaw *law = context;
    UncertainCondition conditions[ROOM(NC)];
    double nominal[ROOM(NU)];
    expand_conditions(law, u, conditions, nominal);
    for (int j = 0; j < NC; j++)
        tangent_at(conditions + j, law->controller->estimator->caution, u, CONDITION(terms, j));
}

static void apply_nonaffine_constraints(UncertainLaw *law, Update *update)
{
    const Settings *settings = &law->controller->settings;
    double v[NV];
    variables_of(law->controller, law->sigma, 0, law->time, v);
    Instance centre = {.numbers = law->sigma->numbers[0], .v = v, .t = law->clock};
    NonaffineProblem problem = {
        law->controller, &centre, 1, settings->relaxed, linearise_chance_constraints, law};
    choose_nonaffine(&problem, settings->numbers, update->terms, update->u);
}

void apply_chance_constraints(Controller *controller, const Estimate *estimate, const SigmaPoints *sigma,
                              double clock, Update *update)
{
    UncertainLaw law = {controller, sigma, estimate->time, clock};
    UncertainCondition conditions[ROOM(NC)];
    expand_conditions(&law, update->u, conditions, update->terms);
    ask_nominal_law(controller, clock, estimate->mean, update->terms);
    if (NONAFFINE)
        apply_nonaffine_constraints(&law, update);
    else if (STEPPED)
        cut_planes_for_each_combination(controller, conditions, update);
    else
        cut_planes(controller, controller->settings.numbers, conditions, update);
    note_slacks(update);
    if (!all_finite(update->terms, TERMS) || !all_finite(update->u, NU))
        fail(controller->status, BAD_INPUT, update->time);
}
