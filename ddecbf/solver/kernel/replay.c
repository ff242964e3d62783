/* Every signal of a finished run at any time, as rows in the layout of `columns` in source.py. */

typedef struct {
    Run run;
    /* With a held input, consecutive rows need the same two decisions again and again. */
    Decision decisions[2];
    double decided_at[2];
    const Decision *kept; /* for the present row, from the integration */
} Replay;

static void begin_replay(Replay *replay, const Setup *setup)
{
    begin_call(&replay->run, setup);
    replay->decided_at[0] = replay->decided_at[1] = -INFINITY;
    replay->kept = NULL;
}

INLINE double middle_of(const anchor *step)
{
    return (step->time + step[1].time) / 2;
}

/* The step to which an anchor belongs: the one that it begins, or at a jump the one that it ends. */
INLINE const anchor *step_of(const Run *run, const anchor *at)
{
    return at <= last_step(run) && at[1].time > at->time ? at : at - 1;
}

static const Decision *decision_at(Replay *replay, double t)
{
    Run *run = &replay->run;
    if (replay->kept)
        return replay->kept;
    for (int k = 0; run->setup.period && k < 2; k++)
        if (replay->decided_at[k] == t)
            return replay->decisions + k;
    int oldest = replay->decided_at[1] < replay->decided_at[0];
    const anchor *step = step_at(run, t);
    const Decision *stored = run->setup.decisions;
    if (stored && stored[step - anchors_of(run)].time == t && run->setup.period)
        return stored + (step - anchors_of(run));
    double x[NX], when = run->when;
    states_on(run, step, t, x);
    if (run->setup.period)
        run->when = middle_of(step);
    decide(run, t, x, replay->decisions + oldest);
    run->when = when;
    replay->decided_at[oldest] = t;
    return replay->decisions + oldest;
}

/* The same, where only the measurement and the prediction are wanted. */
static const Decision *prediction_at(Replay *replay, double t, Decision *room)
{
    Run *run = &replay->run;
    if (!ROBUST || t == replay->decided_at[0] || t == replay->decided_at[1])
        return decision_at(replay, t);
    double x[NX];
    states_on(run, step_at(run, t), t, x);
    run->only_predicting = true;
    decide(run, t, x, room);
    run->only_predicting = false;
    return room;
}

/* The slack of each condition under the chosen input, and the shortfall of the hard ones. If one price
 * relaxes them all, that is the shortfall that they would have without it. */
static void fill_slacks(Run *run, double t, const Decision *decision, double *row)
{
    const double *terms = decision->terms, *numbers = run->setup.believed;
    double hard[ROOM(NU)];
    copy(hard, decision->u, NU);
    if (RELAXED_OR_COUPLED && run->setup.all_relaxed)
        choose(run, run->setup.believed, t, terms, NC, false, hard);
    for (int j = 0; j < NC; j++) {
        row[COLUMN_SLACK + j] = slack_of(CONDITION(j), decision->u);
        if (run->setup.all_relaxed || !SLACK_PRICE(j))
            row[COLUMN_SHORTFALL] += slack_of(CONDITION(j), hard);
    }
}

/* Returns the decision behind the command, or null if it is one of history.input. */
static const Decision *fill_command(Replay *replay, const anchor *step, double t, double *row)
{
    Run *run = &replay->run;
    double onset = run->setup.onset, period = run->setup.period;
    fill(row + COLUMN_SLACK, NC, 0);
    row[COLUMN_SHORTFALL] = 0;
    if (run->when < onset) {
        /* The steps of the history do not end where its input switches. */
        copy(row + COLUMN_COMMAND, known_command(run, run->when < run->setup.start ? t : run->when) + 1, NU);
        return NULL;
    }
    const Decision *decision =
        decision_at(replay, period ? onset + floor((run->when - onset) / period) * period : t);
    fill_slacks(run, t, decision, row);
    if (period)
        command_on(run, step, t, row + COLUMN_COMMAND);
    else
        copy(row + COLUMN_COMMAND, decision->u, NU);
    return decision;
}

/* What the controller is told, and what it makes of that. No controller runs before t = 0. */
static void fill_knowledge(Replay *replay, const Decision *decision, double t, double *row)
{
    Run *run = &replay->run;
#if NO
    fill_estimates(run, t, row);
    return;
#endif
    Decision between_updates;
    if (run->when < 0) {
        fill(row + COLUMN_PREDICTED, NV_READ, NAN);
        fill(row + COLUMN_MEASURED, NX, NAN);
        fill(row + COLUMN_BIAS, NX, NAN);
    } else {
        if (!decision || run->setup.period)
            decision = prediction_at(replay, t, &between_updates);
        copy(row + COLUMN_PREDICTED, decision->predicted, NV_READ);
        for (int i = 0; i < NX; i++)
            row[COLUMN_BIAS + i] = decision->told[i] - decision->raw[i];
        /* Under an input delay, the decision for time t rests on an earlier measurement. */
        Decision latest;
        if (run->setup.onset)
            measure(run, t, row + COLUMN_STATE, 0, &latest);
        copy(row + COLUMN_MEASURED, run->setup.onset ? latest.told : decision->told, NX);
    }
    for (int i = 0; i < NV_READ; i++)
        row[COLUMN_ERROR + i] = row[COLUMN_PREDICTED + i] - row[COLUMN_STATE + i];
}

/* The time, the variables and each h, which cost little. */
OUTLINE void fill_brief_row(Run *run, const anchor *step, double t, double *row)
{
    double delays[ROOM(NZ)];
    run->when = middle_of(step);
    row[COLUMN_TIME] = t;
    states_on(run, step, t, row + COLUMN_STATE);
    add_lags(run, t, NZ_READ, row + COLUMN_STATE, delays);
    barrier_values(run->setup.plant, clock_at(run, t), row + COLUMN_STATE, NULL, row + COLUMN_H);
}

OUTLINE void fill_row(Replay *replay, const anchor *step, double t, double *row)
{
    Run *run = &replay->run;
    double *v = row + COLUMN_STATE, *applied = row + COLUMN_APPLIED, terms[ROOM(TERMS)];
    fill_brief_row(run, step, t, row);
    fill_knowledge(replay, fill_command(replay, step, t, row), t, row);
    disturb(run, t, v, row + COLUMN_COMMAND, applied);
    law_at(run, run->setup.plant, clock_at(run, t), v, terms, row + COLUMN_IDEAL);
    for (int l = 0; l < NU; l++)
        row[COLUMN_DISTURBANCE + l] = applied[l] - row[COLUMN_IDEAL + l];
    /* The history need not follow the model, and a row does not hold every delayed state. */
    if (NZ > NZ_READ || run->when < run->setup.start)
        for (int i = 0; i < NX; i++)
            row[COLUMN_RATE + i] = cubic_slope(step, i, t);
    else
        model_rates(run->setup.plant, clock_at(run, t), v, applied, row + COLUMN_RATE);
}

/* A row for each time. At a jump it holds the values after it. */
EXPORT int loop_rows(Setup *setup, const double *times, int count, double *rows)
{
    Replay replay;
    begin_replay(&replay, setup);
    for (int k = 0; k < count && !replay.run.fault; k++) {
        /* A row must not depend on which others are asked for. */
        replay.run.predictor_step = replay.run.surveyed = 0;
        memset(replay.run.active, 0, sizeof replay.run.active);
        fill_row(&replay, step_at(&replay.run, times[k]), times[k], rows + (size_t)k * COLUMNS);
    }
    return end_call(&replay.run, setup);
}

/* The same, with only the time, the variables and each h filled in. */
EXPORT int loop_brief_rows(Setup *setup, const double *times, int count, double *rows)
{
    Run run;
    begin_call(&run, setup);
    for (size_t k = 0; k < count; k++)
        fill_brief_row(&run, step_at(&run, times[k]), times[k], rows + k * COLUMNS);
    return end_call(&run, setup);
}

/* A row for each anchor from `first` up to `end`, so a jump gives the rows before and after it. */
EXPORT int loop_anchor_rows(Setup *setup, int first, int end, double *rows)
{
    Replay replay;
    begin_replay(&replay, setup);
    const Decision *decisions = setup->decisions;
    for (int k = first; k < end && !replay.run.fault; k++, rows += COLUMNS) {
        const anchor *at = anchors_of(&replay.run) + k, *step = step_of(&replay.run, at);
        replay.kept = decisions && !setup->period && middle_of(step) > setup->onset ? decisions + k : NULL;
        fill_row(&replay, step, at->time, rows);
    }
    return end_call(&replay.run, setup);
}

/* The inputs of the law and then each h, at rows of a time and the variables that they read. */
EXPORT int loop_law(Setup *setup, const double *numbers, const double *points, int count, double *results)
{
    Run run;
    begin_call(&run, setup);
    for (; count--; points += 1 + NV_READ, results += NU + NB) {
        double terms[ROOM(TERMS)];
        law_at(&run, numbers, points[0], points + 1, terms, results);
        barrier_values(numbers, points[0], points + 1, NULL, results + NU);
    }
    return end_call(&run, setup);
}

/* The measurements at these times, without their bias. */
EXPORT int loop_measure(Setup *setup, const double *times, int count, double *measured)
{
    Run run;
    begin_call(&run, setup);
    for (int k = 0; k < count; k++, measured += NX) {
        double x[NX];
        Decision seen;
        states_on(&run, step_at(&run, times[k]), times[k], x);
        run.when = times[k];
        measure(&run, times[k], x, 0, &seen);
        copy(measured, seen.raw, NX);
    }
    return end_call(&run, setup);
}
