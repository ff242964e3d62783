#include "simulator/sensors.h"

#include "simulator/past.h"

/* The delay from a table at the time `clock`. The time `side` says which side of a jump is meant. */
INLINE double tabled_delay(const Latency *latency, double clock, double side)
{
    int passed = latency->rows > 1 ? count_until(latency->table, latency->rows, 2, side) : 0;
    if (passed == 0)
        return latency->table[1];
    const double *row = latency->table + 2 * (passed - 1), *next = row + 2;
    if (passed == latency->rows)
        return row[1];
    return greatest(0, row[1] + (next[1] - row[1]) * (clock - row[0]) / (next[0] - row[0]));
}

/* A node counts a jump of the state in whole or not at all. This counts the share of its cell instead. */
static NOINLINE double correction_for_jumps(const Run *run, const Latency *latency, int i, double clock,
                                            double age)
{
    Spline past = states_of(run);
    const double *cells = latency->cells;
    double correction = 0;
    int last = step_at(past, clock - age - cells[0]);
    for (int step = step_at(past, clock - age - cells[latency->nodes]); step <= last; step++) {
        double time = knot_time(past, step), since = clock - age - time;
        if (time < knot_time(past, step + 1) || since <= cells[0] || since >= cells[latency->nodes])
            continue;
        int node = last_until(cells, latency->nodes, 1, since);
        double share = (since - cells[node]) / (cells[node + 1] - cells[node]);
        bool is_counted = clock - (age + latency->delays[node]) >= time;
        double jump = knot_values(past, step + 1)[i] - knot_values(past, step)[i];
        correction += jump * latency->weights[node] * (share - is_counted);
    }
    return correction;
}

INLINED double distributed_state(const Sensors *sensors, int i, double age)
{
    Run *run = sensors->run;
    const Latency *latency = run->setup.latencies + i;
    double mean = 0 * age; /* passes a NaN on */
    for (int node = 0; node < latency->nodes; node++)
        mean += latency->weights[node] * aged_state(run, run->cursors.states + i, i, sensors->t, sensors->x,
                                                    age + latency->delays[node]);
    if (latency->nodes > 1 && run->setup.clearance)
        mean += correction_for_jumps(run, latency, i, clock_at(run, sensors->t), age);
    return mean;
}

/* Reads the states from `first` up to `end`, without their bias. */
static NOINLINE void read_some(const Sensors *sensors, double back, int first, int end, Reading *reading)
{
    Run *run = sensors->run;
    double clock = greatest(clock_at(run, sensors->t) - back, 0), side = greatest(run->side - back, 0);
    if (VARYING_INPUT_DELAY) /* then another delay belongs to the time `side` */
        side = clock;
    double then[NX];
    for (int i = 0; DELAYS_READ_STATES && i < NX; i++)
        then[i] = aged_state(run, &run->cursors.for_delays, i, sensors->t, sensors->x, back);
    measurement_delays(run->setup.numbers, clock, DELAYS_READ_STATES ? then : NULL, NULL, reading->age);
    for (int i = first; i < end; i++) {
        reading->age[i] += tabled_delay(run->setup.latencies + i, clock, side) + back;
        reading->measured[i] = reading->unbiased[i] = distributed_state(sensors, i, reading->age[i]);
    }
}

INLINED void read_sensors(const Sensors *sensors, double back, Reading *reading)
{
    const Run *run = sensors->run;
    read_some(sensors, back, 0, NX, reading);
    if (BIASED)
        biased_states(run->setup.numbers, clock_at(run, sensors->t) - back, reading->unbiased, NULL,
                      reading->measured);
}

static double measured_earlier(void *source, int i, double back)
{
    const Sensors *sensors = source;
    Reading reading;
    if (BIASED)
        read_sensors(sensors, sensors->run->controller.input_delay + back, &reading);
    else
        read_some(sensors, sensors->run->controller.input_delay + back, i, i + 1, &reading);
    return reading.measured[i];
}

static double rate_measured_earlier(void *source, int i, double back)
{
    const Sensors *sensors = source;
    Run *run = sensors->run;
    const Latency *latency = run->setup.latencies + i;
    Reading reading;
    double mean = 0;
    read_some(sensors, run->controller.input_delay + back, i, i + 1, &reading);
    for (int node = 0; node < latency->nodes; node++)
        mean += latency->weights[node] * aged_rate(run, run->cursors.states + i, i, sensors->t,
                                                   reading.age[i] + latency->delays[node]);
    return mean;
}

INLINED Measurement measure(Sensors *sensors, Reading *reading)
{
    read_sensors(sensors, sensors->run->controller.input_delay, reading);
    return (Measurement){
        .states = reading->measured,
        .earlier_state = NZ ? measured_earlier : NULL,
        .earlier_rate = NEUTRAL ? rate_measured_earlier : NULL,
        .source = sensors,
        .ages = reading->age,
    };
}
