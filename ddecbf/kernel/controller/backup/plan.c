#include "controller/backup/plan.h"

#include "controller/admissible.h"
#include "controller/predictor.h"

bool begin_plan_check(PlanCheck *check, Controller *controller, double t, int room)
{
    const Backup *backup = controller->settings.backup;
    double period = controller->settings.period;
    /* An input delay below its range could leave no time at all. */
    double end = backup->check_until > t ? least(t + backup->check_length, backup->check_until) : t + period;
    *check = (PlanCheck){
        .controller = controller,
        .backup = backup,
        .t = t,
        .end = end,
        .lookahead = clamp(ceil((end - t) / period - AT_UPDATE), 1, backup->lookahead),
        .rollouts = allocate(controller->pool, room * sizeof(Rollout)),
        .plan = allocate(controller->pool, size_of_plan(backup->plan_room)),
    };
    if (!(check->rollouts && check->plan))
        fail(controller->status, NO_MEMORY, t);
    return check->rollouts && check->plan;
}

void end_plan_check(PlanCheck *check)
{
    Controller *controller = check->controller;
    for (int k = 0; k < check->count; k++)
        end_rollout(check->rollouts + k);
    release(controller->pool, check->rollouts);
    release(controller->pool, check->plan);
}

static void append_command(Plan *plan, double time, const double *u)
{
    int count = plan->count;
    if (count && same_point(plan->commands[count - 1].u, u, NU))
        return;
    plan->commands[count] = command_of(time, u);
    plan->count++;
}

/* The backup at a time, up to which the input u has been held. Returns false if it is not finite. */
static bool sample_backup(PlanCheck *check, const double *u, double time, double *wanted)
{
    if (check->backup->constant) {
        copy(wanted, check->backup->constant, NU);
        return true;
    }
    Rollout *centre = check->rollouts;
    double v[NV];
    if (!roll_on(centre, u, time))
        return false;
    double clock = read_rollout(centre, time, INFINITY, v);
    backup_inputs(centre->numbers, clock, check->controller->known_until, v, NULL, wanted);
    return all_finite(wanted, NU);
}

NOINLINE bool make_plan(PlanCheck *check, const double *u, int periods)
{
    const Settings *settings = &check->controller->settings;
    const double *constant = check->backup->constant;
    Plan *plan = check->plan;
    double last[ROOM(NU)], wanted[ROOM(NU)];
    *plan = (Plan){.checked_until = check->end};
    copy(last, u, NU);
    if (periods)
        append_command(plan, check->t, u);
    if (!constant)
        restart_rollout(check->rollouts);
    for (int update = periods;; update++) {
        double time = plan->ends = check->t + update * settings->period;
        bool is_at_the_end = update > 0 && time > check->end - AT_UPDATE * settings->period;
        if (is_at_the_end && !check->backup_is_safe_for_ever)
            return true;
        if (plan->count == check->backup->plan_room || !sample_backup(check, last, time, wanted))
            return false;
        move_towards(settings, last, wanted, last);
        append_command(plan, time, last);
        if (constant && same_point(last, constant, NU)) {
            plan->ends = INFINITY;
            plan->checked_until = check->backup_is_safe_for_ever ? time : check->end;
            return true;
        }
    }
}

bool follow_plan(Rollout *rollout, const Plan *plan)
{
    restart_rollout(rollout);
    for (int k = 0; rollout->reached < plan->checked_until; k++) {
        double next = k + 1 < plan->count ? plan->commands[k + 1].time : INFINITY;
        if (!roll_on(rollout, plan->commands[k].u, least(next, plan->checked_until)))
            return false;
    }
    return true;
}

Status make_first_plan(const Settings *settings, const double *states, Plan *plan)
{
    Status status = {0};
    Controller controller;
    begin_controller(&controller, settings, &status);
    controller.settings.scales = settings->backup->scales;
    controller.settings.rtol = settings->backup->rtol;
    controller.side = -INFINITY; /* the states are those before any event at the start */
    Measurement measurement = {.states = states};
    PlanCheck check;
    if (begin_plan_check(&check, &controller, settings->onset, 1)) {
        double length = settings->assumed_input_delay - settings->start;
        double shift = settings->assumed_input_delay - settings->onset;
        if (!settings->backup->constant)
            begin_rollout(check.rollouts + check.count++, &controller, check.t, length, shift,
                          settings->numbers, &measurement);
        check.backup_is_safe_for_ever = settings->backup->box;
        make_plan(&check, settings->history[settings->history_count - 1].u, 0);
        copy_plan(plan, check.plan);
        plan->checked_until = -INFINITY;
    }
    end_plan_check(&check);
    return status;
}
