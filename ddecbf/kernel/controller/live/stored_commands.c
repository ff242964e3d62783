#include "controller/live/stored_commands.h"

#include "controller/controller.h"
#include "controller/uneven_delays.h"

/* The commands that a prediction may read, as the record that the simulator would have. */
typedef struct {
    double time, integrals[ROOM(NU)], u[ROOM(NU)];
} CommandKnot;

typedef struct {
    CommandKnot *knots;
    Breakpoint *jumps;
    int count;
} Window;

static void extend_window(Window *window, const Settings *settings, const Command *command, double until)
{
    CommandKnot *first = window->knots + 2 * window->count, *last = first + 1;
    for (int l = 0; l < NU; l++) {
        first->u[l] = last->u[l] = command->u[l];
        first->integrals[l] = window->count ? first[-1].integrals[l] : 0;
        last->integrals[l] = first->integrals[l] + command->u[l] * (until - command->time);
    }
    first->time = command->time;
    last->time = until;
    window->jumps[window->count++] = (Breakpoint){command->time, settings->period ? UPDATE : JUMP};
}

static bool allocate_window(Pool *pool, size_t count, Window *window)
{
    *window = (Window){.knots = allocate(pool, count * (2 * sizeof(CommandKnot) + sizeof(Breakpoint)))};
    window->jumps = window->knots ? (Breakpoint *)(window->knots + 2 * count) : NULL;
    return window->knots;
}

static CommandRecord record_of(const Window *window, double t)
{
    const CommandKnot *knots = window->knots;
    Spline integrals = {&knots->time, knots->integrals, knots->u, DOUBLES_IN(CommandKnot), 2 * window->count};
    return (CommandRecord){integrals, window->jumps, window->count, t, -INFINITY, 0};
}

INLINE const Command *command_of_row(Commands commands, int row)
{
    return row == commands.count - 1 ? commands.last : commands.first + row;
}

bool decide_for_one_delay(Controller *controller, Commands commands, double t, const Measurement *measurement,
                          Decision *decision)
{
    Window window;
    if (!allocate_window(controller->pool, commands.count, &window))
        return false;
    for (int row = 0; row < commands.count; row++)
        extend_window(&window, &controller->settings, command_of_row(commands, row),
                      row + 1 < commands.count ? commands.first[row + 1].time : t);
    controller->commands = record_of(&window, t);
    decide(controller, t, measurement, decision);
    release(controller->pool, window.knots);
    return true;
}

/* Under uneven delays, the inputs that reach the plant up to time t: those of the history, of the stored
 * commands, and of the `newest` one as far as it `is_decided`. A stored time is that of the call, plus the
 * onset. */
static void merge_arrivals(const Settings *settings, Commands commands, const Command *newest,
                           const bool *is_decided, double t, Window *window)
{
    int rows[ROOM(NU)]; /* the next of each input to arrive */
    double arrivals[ROOM(NU)];
    Command arriving = {.time = INFINITY};
    for (int l = 0; l < NU; l++) {
        rows[l] = 0;
        arrivals[l] = arrival_of(settings, l, commands.first->time - settings->onset);
        arriving.time = least(arriving.time, least(arrivals[l], t));
    }
    window->count = 0;
    while (arriving.time <= t) {
        const Command *history = command_at(settings->history, settings->history_count, arriving.time);
        double next = history + 1 < settings->history + settings->history_count ? history[1].time : INFINITY;
        for (int l = 0; l < NU; l++) {
            while (arrivals[l] <= arriving.time) {
                arriving.u[l] =
                    rows[l] < commands.count ? command_of_row(commands, rows[l])->u[l] : newest->u[l];
                rows[l]++;
                const Command *later = rows[l] < commands.count ? commands.first + rows[l] : newest;
                bool exists = rows[l] < commands.count + is_decided[l];
                arrivals[l] = exists ? arrival_of(settings, l, later->time - settings->onset) : INFINITY;
            }
            arriving.u[l] = rows[l] ? arriving.u[l] : history->u[l];
            next = least(next, arrivals[l]);
        }
        extend_window(window, settings, &arriving, least(next, t));
        arriving.time = next;
    }
}

/* In the order of their arrival, since the slower inputs find the faster ones on their way. */
bool decide_for_each_delay(Controller *controller, Commands commands, double time,
                           const Measurement *measurement, Decision *decision)
{
    const Settings *settings = &controller->settings;
    Window window;
    if (!allocate_window(controller->pool, NU * (commands.count + 1) + settings->history_count + 1, &window))
        return false;
    double arrivals[ROOM(NU)];
    bool is_decided[ROOM(NU)] = {false};
    for (int l = 0; l < NU; l++)
        arrivals[l] = arrival_of(settings, l, time);
    *decision = (Decision){.standing = SEARCHED};
    Merger merger = {.decision = decision};
    controller->origin_of_updates = time;
    for (int count = 0; count < NU; count++) {
        int next = -1;
        for (int l = 0; l < NU; l++)
            next = !is_decided[l] && (next < 0 || arrivals[l] < arrivals[next]) ? l : next;
        if (next < 0)
            break;
        double t = arrivals[next], delays[ROOM(NU)], arriving[ROOM(NU)];
        Command newest = command_of(time + settings->onset, decision->u);
        merge_arrivals(settings, commands, &newest, is_decided, t + nearness_of_commands(settings, t),
                       &window);
        controller->commands = record_of(&window, t);
        copy(arriving, window.knots[2 * window.count - 1].u, NU);
        delays_of_inputs(settings, t, delays);
        controller->input_delay = delays[next];
        decide_on_group(controller, t, measurement, arriving, &merger, is_decided);
    }
    release(controller->pool, window.knots);
    return true;
}
