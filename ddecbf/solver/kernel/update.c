/* One update of a controller with an estimator: it predicts its belief, and commands an input. */

/* Moves a belief to a time, under the input that the predictor's kind assumes. predictor.c does the same
 * for a measurement. */
static void predict_belief(Run *run, Belief *belief, double to)
{
    const Setup *setup = &run->setup;
    double begin = belief->time, nearness = SAME_TIME * setup->estimation->period;
    if (!NU || (setup->assumed_before_control == COMMAND && setup->assumed_under_control == COMMAND))
        foresee(run, belief, to);
    while (to - belief->time > nearness && !run->fault) {
        Update guess = {.time = belief->time};
        bool early = guess.time < setup->onset - nearness;
        int assumed = early ? setup->assumed_before_control : setup->assumed_under_control;
        double until = early ? least(setup->onset, to) : to;
        if (assumed == HELD_COMMAND)
            run->assumed_input = command_at(setup->estimation, begin) + 1;
        else if (assumed == LAW) {
            double periods = (guess.time - setup->onset) / setup->period, update = floor(periods + AT_UPDATE);
            until = least(until, setup->onset + (update + 1) * setup->period);
            if (periods - update < AT_UPDATE || setup->assumed_before_control == LAW) {
                apply_cautious_law(run, belief, guess.time + setup->clearance, &guess);
                run->assumed_input = guess.u;
            }
        }
        foresee(run, belief, until);
        run->assumed_input = NULL;
    }
}

/* Begins an update with the prediction for time t, which it leaves in `belief`. */
static void estimate_for(Run *run, double t, Belief *belief, Update *update)
{
    *belief = *(Belief *)run->setup.estimation->belief;
    if (NZ)
        copy_past(run->setup.estimation);
    run->known_until = t - run->setup.onset + run->setup.clearance;
    predict_belief(run, belief, t);
    *update = (Update){.time = t};
    for (int i = 0; i < NE; i++) {
        update->estimate[i] = belief->mean[i];
        update->spread[i] = spread_of(belief, i);
    }
    if (NZ_READ && !run->fault) {
        Sigma sigma;
        double v[NV];
        draw_sigma_points(run, belief, &sigma);
        variables_of(run, &sigma, 0, belief->time, v);
        copy(update->lags, v + NX, NZ_READ);
    }
}

/* Chooses the input that arrives at time t, and adds it to the record, which must have room for it. */
static void command(Run *run, double t, Update *update)
{
    Estimation *estimation = run->setup.estimation;
    Belief belief;
    estimate_for(run, t, &belief, update);
    if (!NU || run->fault)
        return;
    apply_cautious_law(run, &belief, run->known_until + run->setup.assumed_input_delay, update);
    double *row = estimation->commands + estimation->command_count++ * (1 + NU);
    row[0] = t;
    copy(row + 1, update->u, NU);
}

/* Before control starts there is only an estimate to give. */
EXPORT int loop_command(Setup *setup, double t, int controlling, Update *update)
{
    Run run;
    Belief belief;
    begin_call(&run, setup);
    if (controlling)
        command(&run, t, update);
    else
        estimate_for(&run, t, &belief, update);
    return end_call(&run, setup);
}
