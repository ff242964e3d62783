#include "controller/backup/rollout.h"

#include "controller/dense_output.h"
#include "controller/predictor.h"

void begin_rollout(Rollout *rollout, Controller *controller, double t, double length, double shift,
                   const double *numbers, const Measurement *measurement)
{
    Prediction *prediction = &rollout->prediction;
    copy(rollout->numbers, numbers, NUMBERS);
    *prediction = begin_prediction(controller, t, length, measurement);
    prediction->numbers = rollout->numbers;
    prediction->shift = shift;
    prediction->step = length;
    copy(rollout->v, measurement->states, NX);
    predict_between(prediction, prediction->begin, t, rollout->v);

    prediction->source = FIXED_INPUT;
    prediction->keeps_steps = true;
    rollout->arrival = t;
    rollout->steps_to_arrival = prediction->dense_count;
    copy(rollout->states_at_arrival, rollout->v, NX);
    restart_rollout(rollout);
}

void end_rollout(Rollout *rollout)
{
    end_prediction(&rollout->prediction);
}

void restart_rollout(Rollout *rollout)
{
    Prediction *prediction = &rollout->prediction;
    forget_dense_steps(prediction, rollout->steps_to_arrival);
    prediction->step = prediction->controller->settings.period;
    rollout->reached = prediction->end = rollout->arrival;
    copy(rollout->v, rollout->states_at_arrival, NX);
}

NOINLINE bool roll_on(Rollout *rollout, const double *u, double until)
{
    Prediction *prediction = &rollout->prediction;
    double from = rollout->reached;
    rollout->reached = prediction->end = until;
    prediction->tries = 0;
    copy(prediction->u, u, NU);
    return advance_over_breakpoints(prediction, from, until, rollout->v);
}

double read_rollout(Rollout *rollout, double t, double side, double *v)
{
    Prediction *prediction = &rollout->prediction;
    if (t <= rollout->arrival)
        copy(v, rollout->states_at_arrival, NX);
    else if (EVENTS && t == rollout->reached && side > t)
        copy(v, rollout->v, NX);
    else
        dense_states(prediction, t, side, v);
    prediction->side = side;
    add_predicted_lags(prediction, t, NZ_READ, v);
    return model_clock(prediction, t);
}
