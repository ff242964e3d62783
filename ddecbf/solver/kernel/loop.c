/* The right-hand side that jitcdde integrates. */

/* The controller's work for the input that arrives at time t, at which the true states are x. */
OUTLINE void decide(Run *run, double t, const double *x, Decision *decision)
{
#if NO
    decide_from_reports(run, t, decision);
    return;
#endif
    decision->time = t;
    measure(run, t, x, run->setup.onset, decision);
    run->known_until = clock_at(run, t) - run->setup.onset;
    if (ROBUST)
        decide_robustly(run, t, x, decision);
    else {
        predict(run, t, x, decision->told, decision->predicted);
        law_at(run, run->setup.believed, clock_of_law(run, t), decision->predicted, decision->terms,
               decision->u);
    }
    run->known_until = INFINITY;
}

INLINE void disturb(const Run *run, double t, const double *v, const double *command, double *applied)
{
    double pushes[ROOM(NU)];
    input_pushes(run->setup.plant, clock_at(run, t), v, NULL, pushes);
    for (int l = 0; l < NU; l++)
        applied[l] = command[l] + (run->when > 0 ? pushes[l] : 0);
}

/* The slopes of the states and of the integrals of the inputs, at time t and the values y. */
OUTLINE void evaluate(Run *run, double t, const double *y, double *slopes)
{
    Sample *sample = run->next_sample++;
    double *v = sample->variables;
    sample->time = t;
    for (int i = 0; i < NX; i++)
        v[i] = with_its_sign(run, i, y[i]);
    add_lags(run, t, NZ, v, sample->delays);

    const double *command = run->held;
    sample->decided = NU && run->when > run->setup.onset && !run->setup.period;
    if (sample->decided) {
        decide(run, t, v, &sample->decision);
        command = sample->decision.u;
    } else if (NU && run->when < run->setup.onset)
        command = known_command(run, run->when) + 1;
    disturb(run, t, v, command, sample->applied);

    model_rates(run->setup.plant, clock_at(run, t), v, sample->applied, slopes);
    copy(sample->slopes, slopes, NX);
    for (int l = 0; l < NU; l++)
        slopes[NX + l] = run->when > 0 ? command[l] : 0;
    if (!all_finite(sample->applied, NU))
        fail(run, BAD_INPUT, t);
    if (!all_finite(slopes, NY) || !all_finite(y, NY))
        fail(run, BAD_RATE, t);
}
