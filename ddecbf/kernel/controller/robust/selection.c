#include "controller/robust/selection.h"

#include <string.h>

#include "controller/law.h"
#include "controller/nonaffine/nonaffine_law.h"

const double *tightest_selected(const Selection *selection, int j, const double *u)
{
    const double *tightest = CONDITION(selection->terms, j);
    for (int k = 1; k < selection->count; k++)
        if (value_of(CONDITION(selection->terms, k * NC + j), u) < value_of(tightest, u))
            tightest = CONDITION(selection->terms, k * NC + j);
    return tightest;
}

static void keep_selected(const Search *search, const Hypothesis *hypothesis, const double *conditions,
                          Selected *selected)
{
    Candidate candidate;
    candidate_at(search->settings, hypothesis->at, &candidate);
    copy(selected->numbers, candidate.numbers, NUMBERS);
    copy(selected->predicted, hypothesis->predicted, NV_READ);
    selected->clock = hypothesis->clock;
    for (int j = 0; j < NC; j++)
        for (int part = 0; part < CONDITION_WIDTH; part++)
            selected->added[j][part] =
                conditions[j * CONDITION_WIDTH + part] - hypothesis->conditions[j][part];
}

void select_hypothesis(Search *search, const Hypothesis *hypothesis, Selection *selection)
{
    double *conditions = CONDITION(selection->terms, selection->count * NC);
    memcpy(conditions, hypothesis->conditions, NC * sizeof *hypothesis->conditions);
    if (is_within_hold(search->settings, hypothesis))
        linearise_in_the_input(search, hypothesis, conditions);
    if (NONAFFINE)
        keep_selected(search, hypothesis, conditions, selection->selected + selection->count);
    /* A condition with a penalty is imposed only under the first, which is the centre. */
    for (int j = 0; selection->count && j < NC; j++)
        if (penalty_of(search->settings->numbers, j))
            fill(conditions + j * CONDITION_WIDTH, CONDITION_WIDTH, 0);
    selection->count++;
}

/* It leaves the selected conditions as their tangents at the new input. */
static NOINLINE void choose_under_nonaffine(Search *search, Selection *selection)
{
    Instance instances[selection->count];
    for (int k = 0; k < selection->count; k++) {
        const Selected *own = selection->selected + k;
        double *added = CONDITION(selection->tightened, k * NC);
        memcpy(added, own->added, NC * sizeof *own->added);
        for (int j = 0; j < NC; j++)
            added[j * CONDITION_WIDTH] -= search->gaps[j];
        instances[k] = (Instance){own->numbers, own->predicted, own->clock, added, .only_hard = k > 0};
    }
    NonaffineProblem problem = {search->controller,        instances, selection->count,
                                search->settings->relaxed, NULL,      NULL};
    choose_nonaffine(&problem, search->settings->numbers, selection->terms, search->u);
    for (int row = 0; row < selection->count * NC; row++)
        CONDITION(selection->terms, row)[0] += search->gaps[row % ROOM(NC)];
}

static void choose_under_affine(Search *search, Selection *selection)
{
    const Settings *settings = search->settings;
    int rows = selection->count * NC;
    copy(selection->tightened, selection->terms, NU + rows * CONDITION_WIDTH);
    for (int row = 0; row < rows; row++)
        CONDITION(selection->tightened, row)[0] -= search->gaps[row % ROOM(NC)];
    choose(search->controller, settings->numbers, search->t, selection->tightened, rows, settings->relaxed,
           search->u);
}

void choose_under(Search *search, Selection *selection)
{
    if (NONAFFINE)
        choose_under_nonaffine(search, selection);
    else
        choose_under_affine(search, selection);
    if (search->settings->period)
        forget_the_hold(search);
    if (NONAFFINE)
        move_tangents(search);
}
