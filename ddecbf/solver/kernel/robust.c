/* The robust law: the best input that meets every hard condition under every hypothesis.
 *
 * It chooses an input under the hypotheses selected so far, searches for one under which that input breaks
 * a condition, selects that too, and repeats. The nominal law and priced conditions are those of the centre.
 */

#define MOST_ROUNDS 24
/* A prediction steps over the bends in its delayed states, so its error scatters by this many tolerances. A
 * finer search would only chase that. */
#define NOISE_OF_DELAYED_STATES 20
#define MOST_SELECTED (1 + MOST_ROUNDS * (NC < 4 ? NC : 4) + NC)

/* The terms of the law: the nominal inputs, and then all conditions for each selected hypothesis. */
typedef struct {
    double *terms;
    int count;
} Selection;

/* By how much each condition is uncertain, for the tolerance of the predicted states. */
static void tolerances_of_conditions(const Inquiry *inquiry, const Decision *centre, double *tolerances)
{
    const Setup *setup = &inquiry->run->setup;
    double v[NV_READ], terms[ROOM(TERMS)], clock = clock_of_law(inquiry->run, inquiry->t);
    copy(v, centre->predicted, NV_READ);
    fill(tolerances, NC, 0);
    for (int i = 0; i < NV_READ; i++) {
        int state = state_of_variable(i);
        v[i] += state < 0 ? setup->predictor_rtol * v[i]
                          : tolerance(setup->scales + state, setup->predictor_rtol, v[i], v[i], false);
        foreseen_terms(setup->believed, clock, inquiry->run->known_until, v, NULL, terms);
        v[i] = centre->predicted[i];
        for (int j = 0; j < NC; j++) {
            double before = value_of(centre->terms + NU + j * CONDITION_WIDTH, inquiry->u);
            tolerances[j] += fmax(fabs(value_of(CONDITION(j), inquiry->u) - before), 0);
        }
    }
    for (int j = 0; NZ && j < NC; j++)
        tolerances[j] *= NOISE_OF_DELAYED_STATES;
}

/* The selected row of condition j that u meets least. */
static const double *tightest_selected(const Selection *selection, int j, const double *u)
{
    const double *terms = selection->terms, *tightest = CONDITION(j);
    for (int k = 1; k < selection->count; k++)
        if (value_of(CONDITION(k * NC + j), u) < value_of(tightest, u))
            tightest = CONDITION(k * NC + j);
    return tightest;
}

static void select_hypothesis(Inquiry *inquiry, const Hypothesis *hypothesis, Selection *selection)
{
    const double *numbers = inquiry->run->setup.believed;
    double *conditions = selection->terms + NU + selection->count++ * NC * CONDITION_WIDTH;
    copy(conditions, hypothesis->conditions, NC * CONDITION_WIDTH);
    if (is_within_hold(&inquiry->run->setup, hypothesis))
        linearise_in_the_input(inquiry, hypothesis, conditions);
    for (int j = 0; j < NC; j++)
        if (SLACK_PRICE(j))
            fill(conditions + j * CONDITION_WIDTH, CONDITION_WIDTH, 0);
}

/* Each bit of `corner` says which end of an axis is meant. */
static void look_at_corner(Inquiry *inquiry, int corner)
{
    double at[MOST_AXES] = {0};
    for (int k = 0; k < inquiry->run->setup.axis_count; k++)
        at[k] = corner >> k & 1;
    hypothesis_at(inquiry, at);
}

static void look_at_corners(Inquiry *inquiry)
{
    int axes = inquiry->run->setup.axis_count;
    for (int corner = 0; axes && corner < 1 << axes; corner++)
        look_at_corner(inquiry, corner);
}

static int longest_corner(const Setup *setup)
{
    int corner = 0;
    for (int k = 0; k < setup->axis_count; k++)
        corner |= is_delay(setup->axes + k) << k;
    return corner;
}

/* Selects the worst hypothesis of each condition, if the input breaks it more than those selected. Unless
 * the search is `thorough`, it only looks at those that are known. Returns whether any was selected. */
static bool select_worst(Inquiry *inquiry, const double *tolerances, bool thorough, Selection *selection)
{
    const Setup *setup = &inquiry->run->setup;
    const double *numbers = setup->believed;
    int count_before = selection->count;
    look_at_corners(inquiry);
    for (int j = 0; j < NC && selection->count < MOST_SELECTED && !inquiry->run->fault; j++) {
        if (SLACK_PRICE(j))
            continue;
        const Hypothesis *worst =
            thorough ? search_worst(inquiry, j, tolerances[j]) : worst_known(inquiry, j);
        double covered = least(value_of(tightest_selected(selection, j, inquiry->u), inquiry->u), 0);
        /* A condition within the hold is only linearised, so it is met to the tolerance. */
        if (margin_under(inquiry, worst, j) < covered - (is_within_hold(setup, worst) ? tolerances[j] : 0))
            select_hypothesis(inquiry, worst, selection);
    }
    return selection->count > count_before;
}

static void choose_under(Inquiry *inquiry, const Selection *selection)
{
    Run *run = inquiry->run;
    choose(run, run->setup.believed, inquiry->t, selection->terms, selection->count * NC, run->setup.relaxed,
           inquiry->u);
    if (run->setup.period)
        forget_the_hold(inquiry);
}

/* The hypothesis in the middle of every range, at the start of the hold. */
static void place_centre(const Setup *setup, double *at)
{
    for (int k = 0; k < MOST_AXES; k++)
        at[k] = k < setup->axis_count && setup->axes[k].role != TIME_IN_HOLD ? 0.5 : 0;
}

/* Completes a decision that has its measurement. Its conditions are the tightest of each. */
static void decide_robustly(Run *run, double t, const double *x, Decision *decision)
{
    Inquiry inquiry = {run, t, x, decision->told, decision->age, .count = 1};
    inquiry.known = malloc(MOST_HYPOTHESES * sizeof(Hypothesis));
    Selection selection = {malloc((NU + MOST_SELECTED * CONDITIONS_SIZE) * sizeof(double)), 1};
    if (!inquiry.known || !selection.terms)
        fail(run, NO_MEMORY, t);
    else {
        inquiry.route = route_for(run, t, decision->told);
        place_centre(&run->setup, inquiry.known->at);
        if (inquiry.route)
            look_at_corner(&inquiry, longest_corner(&run->setup)); /* which records the route */
        predict_under(&inquiry, inquiry.known->at, inquiry.u, 0, 0, decision->predicted, decision->terms);
        copy(inquiry.known->conditions, decision->terms + NU, NC * CONDITION_WIDTH);
        copy(selection.terms, decision->terms, TERMS);
        choose_under(&inquiry, &selection);

        double tolerances[ROOM(NC)];
        tolerances_of_conditions(&inquiry, decision, tolerances);
        for (int round = 0; round < MOST_ROUNDS && !run->only_predicting && all_finite(inquiry.u, NU);
             round++) {
            if (round == 1)
                survey_the_ranges(&inquiry);
            if (select_worst(&inquiry, tolerances, round > 0, &selection))
                choose_under(&inquiry, &selection);
            else if (round > 0)
                break;
        }
        for (int j = 0; j < NC; j++)
            if (!run->setup.believed[3 * NU + j])
                copy(decision->terms + NU + j * CONDITION_WIDTH, tightest_selected(&selection, j, inquiry.u),
                     CONDITION_WIDTH);
    }
    copy(decision->u, inquiry.u, NU);
    free(inquiry.known);
    free(selection.terms);
}

/* The predicted states under each of some points, for each time. `states` is indexed in that order. */
EXPORT int loop_fan(Setup *setup, const double *times, int time_count, const double *points, int point_count,
                    double *states)
{
    Run run;
    begin_call(&run, setup);
    for (const double *t = times; ROBUST && t < times + time_count; t++) {
        const anchor *step = step_at(&run, *t);
        double x[NX], predicted[NV_READ], terms[ROOM(TERMS)];
        Decision seen;
        run.when = (step->time + step[1].time) / 2;
        states_on(&run, step, *t, x);
        run.known_until = *t - setup->onset;
        measure(&run, *t, x, setup->onset, &seen);
        Inquiry inquiry = {&run, *t, x, seen.told};
        for (int k = 0; k < point_count; k++, states += NX) {
            predict_under(&inquiry, points + k * setup->axis_count, inquiry.u, 0, 0, predicted, terms);
            copy(states, predicted, NX);
        }
    }
    return end_call(&run, setup);
}
