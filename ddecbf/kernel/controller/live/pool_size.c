#include "controller/live/pool_size.h"

#include "controller/backup/all_hypotheses.h"
#include "controller/estimator/chance_constraints.h"
#include "controller/robust/selection.h"
#include "numerics/validated/cell.h"

#define MOST_KEPT_STEPS 512
#define MOST_OPEN_CELLS 1024
#define MOST_BLOCKS_OF_POOL 32
/* An array that grows is moved, and leaves a hole. */
#define ROOM_TO_GROW 3

/* Where conditions conflict, each row has a slack. */
static double bytes_of_optimiser(void)
{
    double rows = NC * (ROBUST ? MOST_SELECTED : NO ? MOST_TANGENTS : 1), n = NU + rows, m = n + rows;
    return RELAXED_OR_COUPLED ? sizeof(double) * (3 * n + 2 * m + rows * n + QP_WORK_SIZE(n, m)) : 0;
}

static double bytes_of_flow(const Equations *equations)
{
    const Jacobian *parts[] = {&equations->rates, &equations->functions};
    double models = 1 + 3 * NX + NU + MOST_RANGES, intervals = models;
    for (int k = 0; k < 2; k++) {
        models += parts[k]->values->step_count + parts[k]->values->output_count;
        intervals += parts[k]->slopes->step_count + parts[k]->slopes->output_count;
    }
    return models * (sizeof(TaylorModel) + sizeof(bool)) + intervals * sizeof(Interval) +
           NU * sizeof(double) +
           NX * (sizeof(ErrorBound) + sizeof(Guide) +
                 MOST_BLOCKS * least(NX, MOST_STATES_IN_ZONOTOPE) * sizeof(double));
}

static double bytes_of_robust_law(const Settings *settings, double commands)
{
    const Proof *proof = settings->backup ? settings->backup->proof : settings->proof;
    const Enclosures *enclosures = settings->enclosures;
    double bytes = MOST_HYPOTHESES * sizeof(Hypothesis) + sizeof(Selection);
    if (proof)
        bytes += bytes_of_flow(proof->equations) + ROOM_TO_GROW * MOST_OPEN_CELLS * sizeof(Cell) +
                 commands * sizeof(Command);
    if (enclosures)
        bytes += (enclosures->slot_count + 2 * MOST_SURVEYED_PLACES + 1) * sizeof(Interval);
    return bytes + (enclosures && enclosures->equations ? bytes_of_flow(enclosures->equations) : 0);
}

static double bytes_of_backup_filter(const Settings *settings, double rollouts)
{
    double combinations = 1;
    for (int l = 0; l < NU; l++)
        combinations *= ROOM(settings->actuators[l].level_count);
    double of_region = (2 + NU) * sizeof(double) + NU * sizeof(Input);
    return rollouts * (sizeof(Rollout) + OVERHEAD_OF_BLOCK) + 2 * size_of_plan(settings->backup->plan_room) +
           least(combinations, MOST_COMBINATIONS) * of_region;
}

double bytes_of_pool(const Settings *settings, int command_room, double bytes_of_past)
{
    double planned = NM ? settings->backup->plan_room : 0;
    double rollouts = !NM ? 1 : NO ? POINTS : ROBUST ? MOST_ROLLOUTS : 1;
    double bytes = MOST_BLOCKS_OF_POOL * OVERHEAD_OF_BLOCK + bytes_of_optimiser() + bytes_of_past;
    if (!NO)
        bytes += (UNEVEN ? NU * (command_room + 1) + settings->history_count + 1 : command_room) *
                 (2 * (1 + 2 * NU) * sizeof(double) + sizeof(Breakpoint));
    if (NM > 0 || (NZ > 0 && !NO))
        bytes +=
            ROOM_TO_GROW * rollouts * (MOST_KEPT_STEPS + planned) * (3 + DENSE_TERMS * NX) * sizeof(double);
    if (ROBUST)
        bytes += bytes_of_robust_law(settings, settings->history_count + 2 * command_room + planned + 1);
    return bytes + (NM ? bytes_of_backup_filter(settings, rollouts) : 0);
}
