#include "controller/robust/step_cache.h"

#include <string.h>

#include "controller/prediction_step.h"
#include "controller/predictor.h"

void clear_step_cache(StepCache *cache)
{
    cache->newest = 0;
    for (int k = 0; k < CACHED_DECISIONS; k++)
        cache->decisions[k].t = NAN;
}

SharedSteps *shared_steps_for(Controller *controller, double t, const double *measured)
{
    StepCache *cache = controller->step_cache;
    if (!cache || EVENTS > 0) /* a logged step would pass over them */
        return NULL;
    double until = least(controller->commands.settled_until, t);
    for (SharedSteps *old = cache->decisions; old < cache->decisions + CACHED_DECISIONS; old++)
        if (old->t == t && old->until == until && !memcmp(old->measured, measured, sizeof old->measured))
            return old;
    cache->newest = (cache->newest + 1) % CACHED_DECISIONS;
    SharedSteps *shared = cache->decisions + cache->newest;
    shared->t = t;
    shared->until = until;
    shared->log.count = shared->prediction_count = 0;
    copy(shared->measured, measured, NX);
    return shared;
}

static NOINLINE void repeat_log(Prediction *prediction, const SharedSteps *shared, double *v)
{
    const Controller *controller = prediction->controller;
    Stages stages;
    double t = prediction->begin;
    const LoggedStep *step = shared->log.steps, *end = step + shared->log.count;
    while (step < end && step->begin < t)
        step++;
    if (step < end)
        predict_between(prediction, t, step->begin, v);
    for (bool taken = false; step < end && !has_failed(controller); step++) {
        /* Under another input delay, the model's breakpoints lie elsewhere among the commands. */
        bool blocked = prediction->shift != shared->shift &&
                       next_breakpoint(&controller->settings, step->begin, prediction->shift) <= step->end;
        bool continues = taken && step->side == step[-1].side;
        taken = !blocked && repeat_step(prediction, step, continues, &stages, v);
        if (!taken)
            predict_between(prediction, step->begin, step->end, v);
        t = step->end;
    }
    predict_between(prediction, t, shared->until, v);
}

void predict_settled(Prediction *prediction, SharedSteps *shared, const double *at, int axes, double *v)
{
    /* A model with delayed states needs the whole way, and not only its end. */
    for (int k = 0; !NZ && k < shared->prediction_count; k++)
        if (same_point(shared->predictions[k].at, at, axes)) {
            copy(v, shared->predictions[k].states, NX);
            return;
        }
    if (shared->log.count)
        repeat_log(prediction, shared, v);
    else {
        shared->shift = prediction->shift;
        prediction->log = &shared->log;
        predict_between(prediction, prediction->begin, shared->until, v);
        prediction->log = NULL;
    }
    if (shared->prediction_count < MOST_HYPOTHESES && !has_failed(prediction->controller)) {
        SettledPrediction *added = shared->predictions + shared->prediction_count++;
        copy(added->at, at, axes);
        copy(added->states, v, NX);
    }
}
