/* A controller at work: what it is given, what it keeps between decisions, and what it returns. */
#pragma once

#include "controller/settings.h"
#include "outcome.h"

#define CONDITION_WIDTH (1 + NU) /* the offset, then the gains */
#define TERMS (NU + NC * CONDITION_WIDTH) /* of the law: the nominal inputs, then the conditions */
/* Two times that differ by this share of their size are the same. */
#define ROUNDING_OF_CALLS 1e-14

/* State i, or its rate, in the measurement that came `back` before the present one. */
typedef double EarlierMeasurement(void *source, int i, double back);

/* All that a controller learns of the plant. Only a model with delayed states needs more than `states`. */
typedef struct {
    const double *states;
    EarlierMeasurement *earlier_state, *earlier_rate;
    void *source;
    const double *ages; /* they tell the robust search where the earlier measurements may have a kink */
} Measurement;

/* What is known of an input. */
enum Standing {
    SEARCHED, /* no proof was wanted */
    VERIFIED,
    VERIFIED_BEYOND_GAP, /* the proof needed more room than the gap */
    BACKUP_INPUT, /* that of the robust law's `Proof` */
    UNVERIFIED,
    STORED_PLAN, /* the backup filter fell back, as no candidate passed */
    STORED_PLAN_UNDECIDED, /* the same, where the enclosure left some undecided */
    STORED_PLAN_EXPIRED /* the same, beyond the end of that plan's check */
};

INLINE bool falls_back(enum Standing standing)
{
    return standing >= STORED_PLAN;
}

/* The work for the input that arrives at one time. */
typedef struct {
    double predicted[NV_READ];
    double terms[ROOM(TERMS)];
    double u[ROOM(NU)];
    double standing;
    double proposal[ROOM(NU)]; /* the law's input, where the backup filter follows it */
    double clock, input_delay; /* at which the law was read, and for which delay */
} Decision;

/* See robust/sensitivity.h. */
typedef struct {
    double responses[ROOM(NC)][ROOM(NU)], natural_step, measured_at;
    bool known;
} Sensitivities;

#define MOST_SURVEYED_PLACES 96

/* For each axis of a parameter, the places at which it must be sampled. See robust/roughness.h. */
typedef struct {
    double places[ROOM(ROBUST * MOST_AXES)][MOST_SURVEYED_PLACES], made_at;
    int counts[MOST_AXES];
    bool known;
} Survey;

typedef struct Estimator Estimator;
typedef struct StepCache StepCache;

typedef struct {
    Settings settings;
    Status *status;
    CommandRecord commands;
    Estimator *estimator; /* if it measures outputs */
    Plan *plan; /* the backup filter's stored one, with its `plan_room`; the caller owns it */
    Pool *pool; /* null if it uses the heap */
    /* From a live caller, or null: the nominal inputs in place of the law's, and the input until now. */
    const double *nominal, *last_input;
    double previous[ROOM(NU)]; /* the input from which a rate limit counts */
    bool has_previous;
    double input_delay; /* of the inputs that it decides on */
    /* See uneven_delays.h. The inputs that are fixed, with NaN for the others, or null; those that are faster
     * than the ones decided on; under a hold, the inputs that the prediction assumes, and the time of some
     * update. */
    const double *fixed_inputs;
    bool is_faster[ROOM(NU)];
    double assumed_inputs[ROOM(NU)], origin_of_updates;
    double side; /* a time that picks the side of each jump at the time of a decision */
    double stops_short_by; /* of that time, in a prediction that is only for display */
    double known_until; /* beyond this time it holds the signals that it cannot foresee */
    double predictor_steps; /* so far */
    /* The rest only spares it work. */
    double first_step; /* of the last prediction */
    int active_set[ROOM(NU + 2 * NC)];
    Sensitivities sensitivities;
    Survey survey;
    StepCache *step_cache; /* or null; see robust/step_cache.h */
} Controller;

INLINE void begin_controller(Controller *controller, const Settings *settings, Status *status)
{
    *controller = (Controller){
        .settings = *settings, .status = status, .input_delay = settings->onset, .known_until = INFINITY};
}

INLINE bool has_failed(const Controller *controller)
{
    return controller->status->outcome != FINE;
}

INLINE void set_previous(Controller *controller, const double *u)
{
    copy(controller->previous, u, NU);
    controller->has_previous = true;
}

/* The time at which the expressions are read, for a decision at t. */
INLINE double clock_of_decision(const Controller *controller, double t)
{
    return towards(t, controller->side, controller->settings.clearance);
}

/* What to add to a time for the same side of an event. An estimate for the time of one lies after it. */
INLINE double nudge_of_events(const Controller *controller, double t)
{
    double nudge = greatest(controller->settings.clearance, ROUNDING_OF_CALLS * fabs(t));
    return NO || controller->side >= t ? nudge : -nudge;
}

/* The time at which the law is evaluated for the input that arrives at time t. The controller commands it
 * earlier by the true input delay, and looks ahead by the one that it assumes. */
INLINE double clock_of_law(const Controller *controller, double t)
{
    const Settings *settings = &controller->settings;
    double assumed =
        UNEVEN && settings->assumed_input_delay ? controller->input_delay : settings->assumed_input_delay;
    return clock_of_decision(controller, t) - (controller->input_delay - assumed);
}

INLINE bool is_window(int lag)
{
    return NW && WINDOW_OF_LAG[lag] >= 0;
}

/* The state whose value, now or earlier, variable k is. It is negative for a past rate or an integral. */
INLINE int state_of_variable(int k)
{
    if (!NZ || k < NX)
        return k;
    return IS_PAST_RATE[k - NX] || is_window(k - NX) ? -1 : LAGGED_STATE[k - NX];
}
