/* The feedback law: the best input under the conditions and the bounds. */

/* No hard condition holds two inputs, so those of one priority cut out an interval for each. This moves u
 * into it. Where they conflict, the input takes the middle of the gap. */
INLINE void clamp_to_priority(const double *terms, int count, enum Priority priority, double *u)
{
    double lows[ROOM(NU)], highs[ROOM(NU)];
    fill(lows, NU, -DBL_MAX);
    fill(highs, NU, DBL_MAX);
    UNROLLED for (int j = 0; j < count; j++)
    {
        if (priority_of(j) != priority)
            continue;
        int l = NU == 1 ? 0 : INPUT_OF_CONDITION[j % ROOM(NC)];
        double gain = CONDITION(j)[1 + l], root = -CONDITION(j)[0] / gain;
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
        u[l] = clamp(u[l], LOW(l), HIGH(l));
}

/* The first condition from `first` on that u breaks, other than `except`, or `count` if there is none. */
static int next_broken(const double *terms, int count, int first, int except, const double *u)
{
    while (first < count && (first == except || !slack_of(CONDITION(first), u)))
        first++;
    return first;
}

/* The best input under one condition. On entry u is the free choice. */
static void choose_under_one(const Run *run, const double *numbers, const double *terms, int j, bool priced,
                             double *u)
{
    double slack_price = priced ? SLACK_PRICE(j) : 0;
    if (run->setup.cheapest)
        spend(numbers, CONDITION(j), slack_price, u);
    else
        project(numbers, terms, CONDITION(j), slack_price, u);
}

/* The CLF-CBF-QP, where no condition holds two inputs and only one has a price. Each input's objective is
 * convex, so its best value under that one is moved into the interval that the hard ones leave. Returns false
 * unless just one has a price. */
static bool choose_with_one_price(const Run *run, const double *numbers, const double *terms, double *u)
{
    double hard[ROOM(TERMS)];
    int soft = -1;
    for (int j = 0; j < NC; j++)
        if (SLACK_PRICE(j)) {
            if (soft >= 0)
                return false;
            soft = j;
        }
    if (soft < 0)
        return false;
    choose_under_one(run, numbers, terms, soft, true, u);
    copy(hard, terms, TERMS);
    fill(hard + NU + soft * CONDITION_WIDTH, CONDITION_WIDTH, 0);
    clamp_to_conditions(numbers, hard, NC, u);
    return true;
}

/* Trying the closed form for this many conditions costs less than one call of the optimiser. */
#define MOST_CLOSED_FORMS 3

/* Conditions that couple the inputs, or priced slack. On entry u is the free choice. */
OUTLINE bool choose_jointly(Run *run, const double *numbers, const double *terms, int count, bool priced,
                            double *u)
{
    int broken = next_broken(terms, count, 0, -1, u);
    if (broken == count ||
        (SEPARABLE && priced && count == NC && choose_with_one_price(run, numbers, terms, u)))
        return true;
    /* The best input under one condition, if it meets the others, is the best under all. */
    for (int tries = 0; broken < count && tries < MOST_CLOSED_FORMS; tries++) {
        double trial[ROOM(NU)];
        copy(trial, u, NU);
        choose_under_one(run, numbers, terms, broken, priced, trial);
        if (next_broken(terms, count, 0, broken, trial) == count) {
            copy(u, trial, NU);
            return true;
        }
        broken = next_broken(terms, count, broken + 1, -1, u);
    }
    return (NC > 1 || ROBUST || NO) && optimise(run, numbers, terms, count, priced, u);
}

/* The best input under `count` conditions. Unless `priced`, all of them are taken as hard. */
INLINE void choose(Run *run, const double *numbers, double t, const double *terms, int count, bool priced,
                   double *u)
{
    choose_freely(run, numbers, terms, u);
    if (!all_finite(terms, NU + count * CONDITION_WIDTH))
        fill(u, NU, NAN); /* clamping would hide it */
    else if (!RELAXED_OR_COUPLED || (SEPARABLE && !priced))
        clamp_to_conditions(numbers, terms, count, u);
    else if (!choose_jointly(run, numbers, terms, count, priced, u)) {
        fail(run, BAD_OPTIMISER, t);
        fill(u, NU, NAN);
    }
}

/* The law at the variables v. It leaves its terms in `terms`. */
INLINE void apply_law(Run *run, const double *numbers, double t, const double *v, double *terms, double *u)
{
    foreseen_terms(numbers, t, run->known_until, v, NULL, terms);
    choose(run, numbers, t, terms, NC, run->setup.relaxed, u);
}

/* Puts the nominal inputs of a law in Python, if there is one, at the start of the terms. */
INLINE void ask_python_law(Run *run, double t, const double *v, double *terms)
{
    int (*law)(double, const double *, double *) = run->setup.python_law;
    if (law && !run->fault && law(t, v, terms))
        fail(run, BAD_PYTHON_LAW, t);
}

/* The same as `apply_law`, where speed matters less than the time to compile. A held law comes here. */
OUTLINE void law_at(Run *run, const double *numbers, double t, const double *v, double *terms, double *u)
{
    foreseen_terms(numbers, t, run->known_until, v, NULL, terms);
    ask_python_law(run, t, v, terms);
    choose(run, numbers, t, terms, NC, run->setup.relaxed, u);
}

/* The value of each condition under the free choice. The filter acts where one is negative. */
INLINE void free_margins(const Run *run, const double *numbers, const double *terms, double *margins)
{
    double u[ROOM(NU)];
    choose_freely(run, numbers, terms, u);
    UNROLLED for (int j = 0; j < NC; j++) margins[j] = value_of(CONDITION(j), u);
}
