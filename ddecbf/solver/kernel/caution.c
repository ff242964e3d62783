/* The cautious law: the best input under which each condition's mean is at least `caution` times its
 * standard deviation.
 *
 * That margin is concave in the input, so its tangents bound it from above. The law chooses an input under
 * the tangents so far, adds those at that input, and repeats. */

#define MOST_TANGENTS 40
#define MOST_BLENDS 2000
#define BLENDING_ROUNDS 36
/* The margin is met once it fails by less than this share of the numbers that it sums. That lies well above
 * the optimiser's own rounding. */
#define ROUNDING_OF_MARGIN 1e-8

/* The controller's work for the input that arrives at one time. Its conditions are the tangents there. */
typedef struct {
    double time, estimate[NE], spread[NE], lags[ROOM(NZ_READ)];
    double u[ROOM(NU)], slack[ROOM(NC)], terms[ROOM(TERMS)];
} Update;

/* The offset and the gains of one condition: their means, and their rows of a factor. */
typedef struct {
    int columns;
    double mean[CONDITION_WIDTH], rows[CONDITION_WIDTH][2 * ND];
} UncertainCondition;

static void tangent_at(const UncertainCondition *condition, double caution, const double *u, double *tangent)
{
    double deviations[2 * ND];
    for (int k = 0; k < condition->columns; k++) {
        deviations[k] = condition->rows[0][k];
        for (int l = 0; l < NU; l++)
            deviations[k] += condition->rows[1 + l][k] * u[l];
    }
    double spread = sqrt(dot(deviations, deviations, condition->columns));
    for (int part = 0; part < CONDITION_WIDTH; part++) {
        double share = spread ? dot(condition->rows[part], deviations, condition->columns) / spread : 0;
        tangent[part] = condition->mean[part] - caution * share;
    }
}

/* Whether a tangent at u promises less there than the earlier ones of its condition j did, or than zero. */
static bool cuts_deeper(const double *terms, int rounds, int j, const double *tangent, const double *u)
{
    double promised = 0, size = fabs(tangent[0]);
    for (int round = 0; round < rounds; round++)
        promised = least(promised, value_of(CONDITION(round * NC + j), u));
    for (int l = 0; l < NU; l++)
        size += fabs(tangent[1 + l] * u[l]);
    return !(value_of(tangent, u) >= promised - ROUNDING_OF_MARGIN * size);
}

/* A priced condition j keeps one row, or its slack would be paid for again and again. Any blend of tangents
 * bounds the margin too. This takes the tightest of its row and a new one: that under which the chosen input
 * meets both alike. */
static void blend_tangent(Run *run, double t, double *terms, int count, int j, const double *tangent)
{
    double old[CONDITION_WIDTH], u[ROOM(NU)], low = 0, high = 1;
    copy(old, CONDITION(j), CONDITION_WIDTH);
    for (int round = 0; round < BLENDING_ROUNDS && low < high; round++) {
        double share = round ? (low + high) / 2 : 1;
        for (int part = 0; part < CONDITION_WIDTH; part++)
            CONDITION(j)[part] = (1 - share) * old[part] + share * tangent[part];
        choose(run, run->setup.believed, t, terms, count, true, u);
        if (value_of(tangent, u) <= value_of(old, u))
            low = share;
        else
            high = share;
    }
}

/* On entry the update's terms hold the nominal inputs. */
static void choose_cautiously(Run *run, const UncertainCondition *conditions, Update *update)
{
    const double *numbers = run->setup.believed, t = update->time;
    double terms[ROOM(NU + MOST_TANGENTS * NC * CONDITION_WIDTH)], *u = update->u;
    copy(terms, update->terms, NU);
    choose_freely(run, numbers, terms, u);
    for (int round = 0, blocks = 0; !run->fault && all_finite(u, NU); round++) {
        bool deeper[ROOM(NC)], hard_unmet = false, priced_unmet = false;
        for (int j = 0; j < NC; j++) {
            double *tangent = update->terms + NU + j * CONDITION_WIDTH;
            tangent_at(conditions + j, run->setup.estimation->caution, u, tangent);
            int own_blocks = SLACK_PRICE(j) && blocks ? 1 : blocks;
            deeper[j] = cuts_deeper(terms, own_blocks, j, tangent, u);
            *(SLACK_PRICE(j) ? &priced_unmet : &hard_unmet) |= deeper[j];
        }
        /* A hard condition that is still unmet shows as slack, but a poor price would not show at all. */
        hard_unmet &= blocks < MOST_TANGENTS;
        if (!hard_unmet && !priced_unmet)
            return;
        if (round == MOST_BLENDS)
            fail(run, BAD_MARGIN, t);
        if (hard_unmet || !blocks)
            copy(CONDITION(blocks++ * NC), update->terms + NU, NC * CONDITION_WIDTH);
        for (int j = 0; j < NC && blocks > 1; j++)
            if (SLACK_PRICE(j))
                fill(CONDITION((blocks - 1) * NC + j), CONDITION_WIDTH, 0);
        for (int j = 0; j < NC && round; j++)
            if (SLACK_PRICE(j) && deeper[j])
                blend_tangent(run, t, terms, blocks * NC, j, update->terms + NU + j * CONDITION_WIDTH);
        choose(run, numbers, t, terms, blocks * NC, run->setup.relaxed, u);
    }
}

/* The last tangent may miss by the margin's rounding, which is no slack. */
static void note_slacks(Update *update)
{
    for (int j = 0; j < NC; j++) {
        double *tangent = update->terms + NU + j * CONDITION_WIDTH;
        if (!cuts_deeper(NULL, 0, j, tangent, update->u))
            tangent[0] += slack_of(tangent, update->u);
        update->slack[j] = slack_of(tangent, update->u);
    }
}

/* The law under a belief. It reads the time `clock`, and leaves its work in the update. */
static void apply_cautious_law(Run *run, Belief *belief, double clock, Update *update)
{
    Sigma sigma;
    UncertainCondition conditions[ROOM(NC)];
    double terms[POINTS][ROOM(TERMS)], v[NV];
    draw_sigma_points(run, belief, &sigma);
    for (int point = 0; point <= 2 * sigma.pairs; point++) {
        variables_of(run, &sigma, point, belief->time, v);
        foreseen_terms(sigma.numbers[point], clock, run->known_until, v, NULL, terms[point]);
    }
    for (int j = 0; j < NC; j++) {
        conditions[j].columns = 2 * sigma.pairs;
        for (int part = 0; part < CONDITION_WIDTH; part++)
            conditions[j].mean[part] =
                expand(&sigma, &terms[0][NU + j * CONDITION_WIDTH + part], TERMS, conditions[j].rows[part]);
    }
    copy(update->terms, terms[0], NU);
    ask_python_law(run, clock, belief->mean, update->terms);
    choose_cautiously(run, conditions, update);
    note_slacks(update);
    if (!all_finite(update->terms, TERMS) || !all_finite(update->u, NU))
        fail(run, BAD_INPUT, update->time);
}
