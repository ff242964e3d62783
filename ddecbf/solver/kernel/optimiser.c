/* The law's QP or LP under several active conditions, solved by daqp.
 *
 * daqp ships no header, so these three structures follow its api.h and types.h. pyproject.toml pins it
 * to one series for that reason. */

typedef struct {
    int variables, constraints, simple_bounds;
    double *hessian, *linear, *rows, *upper, *lower;
    int *sense, *break_points, levels, problem_type;
} DaqpProblem;

typedef struct {
    double *solution, *multipliers, objective, soft_slack;
    int status, iterations, nodes;
    double solve_time, setup_time;
} DaqpResult;

typedef struct {
    double primal_tolerance, others[63];
} DaqpSettings;

enum { DAQP_ACTIVE = 1, DAQP_AT_LOWER = 2 };

#define DAQP_INFINITY 1e30
/* daqp's tolerances are absolute, so it gets a problem of unit size. */
#define PRIMAL_TOLERANCE 1e-12
/* Conflicts leave no room: the inputs lie in a corner, or on an equality. Rounding then makes a solvable
 * problem look infeasible, so it is tried again with a tolerance that is this many times looser, up to the
 * loosest. */
#define LOOSENING 100
#define LOOSEST_TOLERANCE 2e-6
/* Where conditions conflict, the weight of the input beside that of the distance from them. */
#define FAINT_WEIGHT 1e-9
/* The price of a condition that is left out. */
#define IGNORED (-1.0)

/* The law's problem, with each condition scaled to a gain of unit length. */
typedef struct {
    const double *numbers; /* for the bounds */
    const double *centre; /* the best input if there were no bounds and no conditions */
    double weights[ROOM(NU)];
    bool linear;
    int count;
    double *conditions, *slack_prices;
    bool in_conflict;
} Problem;

/* daqp's variables are the distances of the inputs from the centre and the priced slacks, each times its
 * stretch. That makes a quadratic objective the plain squared norm. */
static void choose_stretches(const Problem *problem, double *stretches, double *costs)
{
    for (int l = 0; l < NU; l++) {
        double largest_gain = 0;
        for (int j = 0; problem->linear && j < problem->count; j++)
            largest_gain = greatest(largest_gain, fabs(problem->conditions[j * CONDITION_WIDTH + 1 + l]));
        stretches[l] = !problem->linear ? sqrt(problem->weights[l]) : largest_gain ? largest_gain : 1;
        costs[l] = problem->weights[l] / stretches[l];
    }
    for (int j = 0, variable = NU; j < problem->count; j++)
        if (problem->slack_prices[j] > 0) {
            stretches[variable] = problem->linear ? 1 : sqrt(problem->slack_prices[j]);
            costs[variable++] = problem->slack_prices[j];
        }
}

static void state_constraints(const Problem *problem, const double *stretches, DaqpProblem *qp)
{
    const double *numbers = problem->numbers;
    int n = qp->variables;
    for (int k = 0; k < n; k++) {
        /* A squared slack never wants to be negative. */
        double least_slack = problem->linear ? 0 : -INFINITY;
        qp->lower[k] = k < NU ? (LOW(k) - problem->centre[k]) * stretches[k] : least_slack;
        qp->upper[k] = k < NU ? (HIGH(k) - problem->centre[k]) * stretches[k] : INFINITY;
    }
    for (int j = 0, slack = NU; j < problem->count; j++) {
        const double *condition = problem->conditions + j * CONDITION_WIDTH;
        double *row = qp->rows + (size_t)j * n, squares = 0;
        fill(row, n, 0);
        for (int l = 0; l < NU; l++)
            row[l] = condition[1 + l] / stretches[l];
        if (problem->slack_prices[j] > 0) {
            row[slack] = 1 / stretches[slack];
            slack++;
        }
        for (int k = 0; k < n; k++)
            squares += row[k] * row[k];
        double shrink = squares ? 1 / sqrt(squares) : 0;
        for (int k = 0; k < n; k++)
            row[k] *= shrink;
        bool ignored = problem->slack_prices[j] == IGNORED;
        qp->lower[n + j] = ignored ? -INFINITY : -value_of(condition, problem->centre) * shrink;
        qp->upper[n + j] = INFINITY;
    }
}

/* Divides the bounds by the largest violation at the centre, and returns that. */
static double scale_to_unit_size(DaqpProblem *qp)
{
    double size = 1e-300, largest_cost = 1e-300;
    for (int k = 0; k < qp->constraints; k++)
        size = greatest(size, greatest(qp->lower[k], -qp->upper[k]));
    for (int k = 0; k < qp->constraints; k++) {
        qp->lower[k] = greatest(qp->lower[k] / size, -DAQP_INFINITY);
        qp->upper[k] = least(qp->upper[k] / size, DAQP_INFINITY);
    }
    for (int k = 0; qp->linear && k < qp->variables; k++)
        largest_cost = greatest(largest_cost, fabs(qp->linear[k]));
    for (int k = 0; qp->linear && k < qp->variables; k++)
        qp->linear[k] /= largest_cost;
    return size;
}

/* Starts from the constraints in `active`, if given, and leaves the new ones there. */
static bool call_daqp(const Run *run, DaqpProblem *qp, DaqpResult *result, double tolerance, int *active)
{
    void (*default_settings)(DaqpSettings *) = run->setup.daqp_default_settings;
    void (*quadprog)(DaqpResult *, DaqpProblem *, DaqpSettings *) = run->setup.daqp_quadprog;
    DaqpSettings settings;
    default_settings(&settings);
    settings.primal_tolerance = tolerance;
    for (int k = 0; active && k < qp->constraints; k++)
        if (fabs(active[k] & DAQP_AT_LOWER ? qp->lower[k] : qp->upper[k]) == DAQP_INFINITY)
            active[k] = 0;
    qp->sense = active;
    quadprog(result, qp, &settings);
    if (result->status <= 0 && active) {
        qp->sense = NULL;
        quadprog(result, qp, &settings);
    }
    for (int k = 0; active && k < qp->constraints; k++) {
        double multiplier = result->status > 0 ? result->multipliers[k] : 0;
        active[k] = multiplier < 0 ? DAQP_ACTIVE | DAQP_AT_LOWER : multiplier > 0 ? DAQP_ACTIVE : 0;
    }
    return result->status > 0;
}

/* Leaves u as it is if there is no solution. */
static bool solve(Run *run, const Problem *problem, int *active, double *u)
{
    const double *numbers = problem->numbers;
    int n = NU;
    for (int j = 0; j < problem->count; j++)
        n += problem->slack_prices[j] > 0;
    int m = n + problem->count;
    double *memory = malloc((3 * n + 3 * m + (size_t)problem->count * n) * sizeof(double));
    if (!memory) {
        fail(run, NO_MEMORY, 0);
        return false;
    }
    double *stretches = memory, *costs = stretches + n, *solution = costs + n;
    double *lower = solution + n, *upper = lower + m, *multipliers = upper + m, *rows = multipliers + m;
    DaqpProblem qp = {n, m, n, .linear = problem->linear ? costs : NULL, rows, upper, lower};
    DaqpResult result = {solution, multipliers};

    choose_stretches(problem, stretches, costs);
    state_constraints(problem, stretches, &qp);
    double size = scale_to_unit_size(&qp);
    double loosest = problem->in_conflict ? LOOSEST_TOLERANCE : PRIMAL_TOLERANCE;
    bool solved = false;
    for (double tolerance = PRIMAL_TOLERANCE; !solved && tolerance <= loosest; tolerance *= LOOSENING)
        solved = call_daqp(run, &qp, &result, tolerance, active);
    for (int l = 0; solved && l < NU; l++)
        u[l] = clamp(problem->centre[l] + solution[l] * size / stretches[l], LOW(l), HIGH(l));
    free(memory);
    return solved;
}

/* The hard conditions of one priority give way, as little as those of a higher one allow. The input comes as
 * near to them as it can, in the sum of squared distances, and they are moved to where it meets them. */
static bool give_way(Run *run, Problem *problem, enum Priority priority, double *u)
{
    double prices[problem->count];
    Problem nearest = *problem;
    nearest.linear = false;
    nearest.slack_prices = prices;
    fill(nearest.weights, NU, FAINT_WEIGHT);
    for (int j = 0; j < problem->count; j++)
        if (problem->slack_prices[j] || priority_of(j) < priority)
            prices[j] = IGNORED;
        else
            prices[j] = priority_of(j) == priority ? 1 : 0;
    if (!solve(run, &nearest, NULL, u))
        return false;
    for (int j = 0; j < problem->count; j++) {
        double *condition = problem->conditions + j * CONDITION_WIDTH;
        if (prices[j] > 0)
            condition[0] -= least(value_of(condition, u), 0);
    }
    return true;
}

/* The hard conditions cannot all be met. The barriers give way, and the constraints only if they conflict
 * among themselves. The input is then the best one that comes as near. */
static bool come_near(Run *run, Problem *problem, double *u)
{
    problem->in_conflict = true;
    if (!give_way(run, problem, BARRIER_PRIORITY, u)) {
        if (!give_way(run, problem, CONSTRAINT_PRIORITY, u))
            return false;
        give_way(run, problem, BARRIER_PRIORITY, u);
    }
    solve(run, problem, NULL, u);
    return true;
}

/* The optimiser's tolerance is a share of the largest violation, which is huge where a barrier's gain all but
 * vanishes. If that has hidden a hard constraint, this projects u onto those alone. */
static bool restore_constraints(Run *run, const Problem *problem, double *u)
{
    double prices[problem->count], centre[ROOM(NU)];
    bool broken = false;
    for (int j = 0; j < problem->count; j++) {
        bool is_hard_constraint = priority_of(j) == CONSTRAINT_PRIORITY && !problem->slack_prices[j];
        prices[j] = is_hard_constraint ? 0 : IGNORED;
        broken |= is_hard_constraint && slack_of(problem->conditions + j * CONDITION_WIDTH, u);
    }
    if (!broken)
        return true;
    Problem projection = {problem->numbers,    centre, {0}, false, problem->count,
                          problem->conditions, prices, true};
    copy(centre, u, NU);
    fill(projection.weights, NU, 1);
    return solve(run, &projection, NULL, u) || give_way(run, &projection, CONSTRAINT_PRIORITY, u);
}

/* The best input under `count` conditions. On entry u is the free choice. */
static bool optimise(Run *run, const double *numbers, const double *terms, int count, bool priced, double *u)
{
    double conditions[count * CONDITION_WIDTH], slack_prices[count], centre[ROOM(NU)];
    bool linear = run->setup.cheapest;
    Problem problem = {numbers, centre, {0}, linear, count, conditions, slack_prices};
    copy(centre, linear ? u : terms, NU);
    for (int l = 0; l < NU; l++)
        problem.weights[l] = PRICE(l);
    for (int j = 0; j < count; j++) {
        double size = 0, squares = 0, *scaled = conditions + j * CONDITION_WIDTH;
        for (int l = 0; l < NU; l++)
            size = greatest(size, fabs(CONDITION(j)[1 + l]));
        for (int l = 0; size && l < NU; l++)
            squares += pow(CONDITION(j)[1 + l] / size, 2);
        double length = size * sqrt(squares), price = priced ? SLACK_PRICE(j) : 0;
        for (int k = 0; k < CONDITION_WIDTH; k++)
            scaled[k] = length ? CONDITION(j)[k] / length : 0;
        slack_prices[j] = !length ? IGNORED : price * (linear ? length : length * length);
    }
    bool solved = solve(run, &problem, count == NC ? run->active : NULL, u) || come_near(run, &problem, u);
    return solved && restore_constraints(run, &problem, u);
}
