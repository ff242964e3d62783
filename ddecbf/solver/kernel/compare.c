/* Two solutions side by side, and the response of the loop to a small change of a state. */

/* Two solutions cross now and then. So a gap is remembered for one to two times this share of the run. */
#define MEMORY_OF_A_GAP 0.04
/* It also counts for the anchors before it, by this factor for each. */
#define FORESIGHT_OF_A_GAP 0.5
/* A state that is only the solver's noise has no span worth the name, so this many floors are added. */
#define FLOORS_IN_A_SPAN 10

enum { GAP_OF_STATES, FIRST_GAP_OF_H, FIRST_GAP_OF_VARIABLE = 1 + NB, GAP_COLUMNS = 1 + NB + NV_READ };

static void spread_gaps(const Setup *setup, const double *rows, int count, double *gaps)
{
    for (int b = FIRST_GAP_OF_H; b < GAP_COLUMNS; b++) {
        if (b >= FIRST_GAP_OF_VARIABLE && !READ_BY_BARRIER[b - FIRST_GAP_OF_VARIABLE])
            continue;
        double block_end = 0, in_block = 0, in_block_before = 0;
        for (size_t k = 0; k < count; k++) {
            double t = rows[k * COLUMNS + COLUMN_TIME], *gap = gaps + k * GAP_COLUMNS + b;
            if (t > block_end) {
                block_end = t + MEMORY_OF_A_GAP * rows[(count - 1) * (size_t)COLUMNS + COLUMN_TIME];
                in_block_before = in_block;
                in_block = 0;
            }
            in_block = greatest(in_block, *gap);
            *gap = greatest(in_block, in_block_before);
        }
        for (size_t k = count - 1; k > 0; k--) {
            double later = gaps[k * GAP_COLUMNS + b], *gap = gaps + (k - 1) * GAP_COLUMNS + b;
            if (isfinite(later))
                *gap = greatest(*gap, FORESIGHT_OF_A_GAP * later);
        }
    }
}

/* For each of the `rows` of the first solution: the largest gap so far between the states of the two, as
 * a share of their spans, and the envelope of the gap in each h and in each variable. They are infinite where
 * the second ends. */
EXPORT int loop_compare(Setup *setup, Setup *second, const double *rows, int count, double *gaps)
{
    Run other;
    begin_call(&other, second);
    double per_span[NX], other_row[COLUMNS], gap_of_states = 0;
    for (int i = 0; i < NX; i++) {
        const Scale *scale = setup->scales + i;
        per_span[i] = 1 / (scale->highest - scale->lowest + FLOORS_IN_A_SPAN * floor_of(scale));
    }
    int cursor = 0;
    for (size_t k = 0; k < count; k++) {
        const double *row = rows + k * COLUMNS;
        double t = row[COLUMN_TIME], *gap = gaps + k * GAP_COLUMNS;
        if (t > last_step(&other)[1].time) {
            fill(gap, GAP_COLUMNS, INFINITY);
            continue;
        }
        bool before_jump = k + 1 < count && row[COLUMNS + COLUMN_TIME] == t;
        fill_brief_row(&other, step_near(&other, &cursor, before_jump ? nextafter(t, -INFINITY) : t), t,
                       other_row);
        for (int i = 0; i < NX; i++)
            gap_of_states = greatest(gap_of_states,
                                     fabs(row[COLUMN_STATE + i] - other_row[COLUMN_STATE + i]) * per_span[i]);
        gap[GAP_OF_STATES] = gap_of_states;
        for (int b = 0; b < NB; b++) {
            double difference = fabs(row[COLUMN_H + b] - other_row[COLUMN_H + b]);
            gap[FIRST_GAP_OF_H + b] = isnan(difference) ? INFINITY : difference;
        }
        for (int i = 0; i < NV_READ; i++)
            gap[FIRST_GAP_OF_VARIABLE + i] = fabs(row[COLUMN_STATE + i] - other_row[COLUMN_STATE + i]);
    }
    spread_gaps(setup, rows, count, gaps);
    return FINE;
}

/* The rates and each h at the variables v: under the input u if one is given, else under the law with no
 * delay. */
OUTLINE void respond(Run *run, double t, const double *v, const double *u, double *response)
{
    double told[NV], terms[ROOM(TERMS)], command[ROOM(NU)], applied[ROOM(NU)];
    copy(told, v, NV);
    reports(run->setup.plant, t, v, NULL, told);
    if (!u)
        law_at(run, run->setup.believed, t, told, terms, command);
    disturb(run, t, v, u ? u : command, applied);
    model_rates(run->setup.plant, t, v, applied, response);
    barrier_values(run->setup.plant, t, v, NULL, response + NX);
}

/* By how much the rates and each h change when a state and its past are moved by its nudge.
 * `changes` is indexed by time, nudged state and then rate or h. The loop is closed, or else the input is
 * kept. */
EXPORT int loop_probe(Setup *setup, const double *times, int time_count, const int *states,
                      const double *nudges, int state_count, int closed, double *changes)
{
    Run run;
    begin_call(&run, setup);
    for (const double *t = times; t < times + time_count; t++) {
        const anchor *step = step_at(&run, *t);
        double v[NV], moved[NV], delays[ROOM(NZ)], command[ROOM(NU)], before[NX + NB];
        run.when = *t;
        states_on(&run, step, *t, v);
        add_lags(&run, *t, NZ, v, delays);
        if (*t < setup->onset)
            copy(command, known_command(&run, *t) + 1, NU);
        else
            command_on(&run, step, *t, command);
        const double *u = closed && *t >= setup->onset ? NULL : command;
        respond(&run, *t, v, u, before);
        for (int n = 0; n < state_count; n++, changes += NX + NB) {
            for (int k = 0; k < NV; k++)
                moved[k] = v[k] + (state_of_variable(k) == states[n] ? nudges[n] : 0);
            respond(&run, *t, moved, u, changes);
            for (int k = 0; k < NX + NB; k++)
                changes[k] -= before[k];
        }
    }
    return FINE;
}
