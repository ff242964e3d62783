/* The events of the plant. Each becomes a breakpoint, and so do the discontinuities that the delays
 * propagate. */
#pragma once

#include "controller/events.h"
#include "simulator/run.h"

/* What lasts from one event to the next. It begins as zero. */
typedef struct {
    bool has_begun, holds[ROOM(EVENTS)]; /* the second: each inequality, at the end of the last step */
    double applied_until; /* the timed events up to this time have happened */
    bool rebounds[ROOM(EVENTS)]; /* whether it has just sent the states back towards its threshold */
    double depths[ROOM(EVENTS)]; /* its margin then */
    Recurrence recurrences[ROOM(EVENTS)];
} EventMemory;

/* Whether the stores can take all that one more event brings. */
INTERNAL bool has_room_for_events(const Setup *setup);

/* Cuts the last step short if an event lies on it, and makes that time the breakpoint `next`. Returns whether
 * it has moved the step's end. */
INTERNAL bool end_step_at_event(Run *run, EventMemory *memory, int next);

/* Applies the events at the time of a breakpoint to the states of an anchor. Returns whether there were any.
 */
INTERNAL bool apply_plant_events(Run *run, EventMemory *memory, Anchor *anchor);

/* After the two anchors of a breakpoint have been kept. */
INTERNAL void note_rebounds(Run *run, EventMemory *memory);
