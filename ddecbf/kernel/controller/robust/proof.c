#include "controller/robust/proof.h"

#include "controller/nonaffine/problem.h"

#include <string.h>

#define COMMAND_WIDTH (1 + NU)
/* One claim gets no more, so that there are steps left for a more cautious input. */
#define SHARE_OF_BUDGET 0.25
/* The next update may come later than one period by this share of its time, which is rounded. */
#define ROUNDING_OF_UPDATES (4 * DBL_EPSILON)

/* Appends a command, unless it changes nothing. */
static void add_command(Verification *verification, double time, const double *u)
{
    double *row = verification->commands + (size_t)verification->claim.command_count * COMMAND_WIDTH;
    if (verification->claim.command_count && same_point(row - NU, u, NU))
        return;
    row[0] = time;
    copy(row + 1, u, NU);
    verification->claim.command_count++;
}

/* The commands from the time `since` up to the present. */
static bool list_commands(Verification *verification, double since, int room)
{
    const Settings *settings = &verification->controller->settings;
    double present = verification->claim.present;
    Spline record = verification->controller->commands.integrals;
    const Command *past = command_at(settings->history, settings->history_count, since);
    int first = step_at(record, greatest(since, settings->onset)), last = step_at(record, present);
    size_t rows = settings->history_count + (last - first + 1) + room;
    verification->claim.commands = verification->commands =
        allocate(verification->controller->pool, rows * COMMAND_WIDTH * sizeof(double));
    if (!verification->commands) {
        fail(verification->controller->status, NO_MEMORY, present);
        return false;
    }
    for (; since < settings->onset && past < settings->history + settings->history_count; past++)
        add_command(verification, past->time, past->u);
    for (int step = first; step <= last; step++) {
        double begin = greatest(knot_time(record, step), settings->onset);
        if (begin < present && begin < knot_time(record, step + 1))
            add_command(verification, begin, knot_slopes(record, step + 1));
    }
    return true;
}

bool begin_verification(Verification *verification, Controller *controller, const Proof *proof, double t,
                        const double *measured, int room)
{
    const Settings *settings = &controller->settings;
    double end = t + settings->period;
    *verification = (Verification){
        .controller = controller,
        .proof = proof,
        .claim =
            {
                .equations = proof->equations,
                .numbers = settings->numbers,
                .ranges = {proof->measurement_delay, proof->input_delay},
                .states = verification->measured,
                .present = t,
                .onset = settings->onset,
                .from = t,
                .until = end + ROUNDING_OF_UPDATES * fabs(end),
                .units = proof->gaps,
                .pool = controller->pool,
            },
        .steps_left = proof->budget,
        .share = SHARE_OF_BUDGET * proof->budget,
    };
    for (int i = 0; i < NX; i++)
        verification->measured[i] = (Interval){measured[i], measured[i]};
    Interval *ranges = verification->claim.ranges;
    for (int k = 0; k < settings->axis_count - 1; k++)
        ranges[range_of_axis(settings, k)] = (Interval){settings->axes[k].low, settings->axes[k].high};
    /* One period more is far beyond all rounding. */
    double since = t - ranges[DELAY_T].high - ranges[DELAY_S].high - settings->period;
    return list_commands(verification, since, room);
}

void end_verification(Verification *verification)
{
    release(verification->controller->pool, verification->commands);
}

static Claim claim_for(Verification *verification, const Command *commands, int count)
{
    Claim claim = verification->claim;
    memcpy(verification->commands + (size_t)claim.command_count * COMMAND_WIDTH, commands,
           count * sizeof(Command));
    claim.command_count += count;
    claim.budget = least(verification->steps_left, verification->share);
    return claim;
}

static void account_for(Verification *verification, Finding *finding)
{
    verification->steps_left -= finding->steps;
    /* A pool of fixed size is one more budget. */
    if (finding->answer == OUT_OF_MEMORY && verification->controller->pool)
        *finding = (Finding){.answer = UNDECIDED, .value = -INFINITY};
    if (finding->answer == OUT_OF_MEMORY)
        fail(verification->controller->status, NO_MEMORY, verification->claim.present);
}

Finding verify(Verification *verification, const Command *commands, int count, double *at)
{
    const Settings *settings = &verification->controller->settings;
    Claim claim = claim_for(verification, commands, count);
    Finding finding;
    verification->proof->decide(&claim, &finding);
    account_for(verification, &finding);
    for (int k = 0; finding.answer == REFUTED && k < settings->axis_count; k++) {
        const Axis *axis = settings->axes + k;
        double value = axis->role == TIME_IN_HOLD ? finding.time - claim.present
                                                  : finding.point[range_of_axis(settings, k)];
        at[k] = (value - axis->low) / (axis->high - axis->low);
    }
    return finding;
}

bool enclosed_terms(Verification *verification, const Search *search, const double *u, Hypothesis *hypothesis,
                    double *terms)
{
    const double *at = hypothesis->at;
    const Settings *settings = search->settings;
    Candidate candidate;
    candidate_at(settings, at, &candidate);
    Command command = command_of(search->t, u);
    Claim claim = claim_for(verification, &command, 1);
    for (int k = 0; k < settings->axis_count - 1; k++) {
        double value = value_on(settings->axes + k, at[k]);
        claim.ranges[range_of_axis(settings, k)] = (Interval){value, value};
    }
    claim.until = search->t + candidate.held_for;

    double v[NV] = {0}, clock = claim.until + (candidate.input_delay - settings->onset);
    Finding finding;
    settings->proof->solve(&claim, v, &finding);
    account_for(verification, &finding);
    if (finding.answer != PROVED)
        return false;
    hypothesis->clock = clock;
    copy(hypothesis->predicted, v, NV_READ);
    terms_at(search->controller, candidate.numbers, clock, v, u, terms);
    return all_finite(CONDITION(terms, 0), NC * CONDITION_WIDTH);
}

bool is_in_box(const Interval *box, const double *states)
{
    for (int i = 0; box && i < NX; i++)
        if (!(states[i] >= box[i].low && states[i] <= box[i].high))
            return false;
    return box;
}
