#include "controller/controller.h"

#include <string.h>

#include "controller/backup/backup_filter.h"
#include "controller/law.h"
#include "controller/predictor.h"
#include "controller/robust/robust_law.h"

void complete_numbers(double *numbers)
{
    fixed_terms(numbers, 0, NULL, NULL, numbers + GIVEN_NUMBERS);
}

static NOINLINE void predict_and_choose(Controller *controller, double t, const Measurement *measurement,
                                        bool searching, Decision *decision)
{
    controller->known_until = clock_of_decision(controller, t) - controller->input_delay;
    decision->standing = SEARCHED;
    decision->clock = clock_of_law(controller, t);
    decision->input_delay = controller->input_delay;
    if (UNEVEN && STEPPED && controller->last_input)
        copy(controller->assumed_inputs, controller->last_input, NU);
    if (!ROBUST)
        predict(controller, t, measurement, decision->predicted);
    if (STEPPED && controller->last_input)
        set_previous(controller, controller->last_input);
    else if (STEPPED)
        recall_previous(controller, t);
    for (int l = 0; UNEVEN && STEPPED && l < NU; l++)
        if (controller->is_faster[l])
            controller->previous[l] = controller->assumed_inputs[l];
    if (ROBUST)
        decide_robustly(controller, t, measurement, searching && NC, decision);
    else
        law_at(controller, controller->settings.numbers, decision->clock, decision->predicted,
               decision->terms, decision->u);
    copy(decision->proposal, decision->u, NU);
#if NM
    if (searching && controller->plan && all_finite(decision->u, NU))
        filter_decision(controller, t, measurement, decision);
#endif
    controller->known_until = INFINITY;
}

void decide(Controller *controller, double t, const Measurement *measurement, Decision *decision)
{
    predict_and_choose(controller, t, measurement, true, decision);
}

void predict_only(Controller *controller, double t, const Measurement *measurement, Decision *decision)
{
    predict_and_choose(controller, t, measurement, false, decision);
}

void forget_warm_start(Controller *controller)
{
    controller->first_step = 0;
    controller->sensitivities.known = controller->survey.known = false;
    memset(controller->active_set, 0, sizeof controller->active_set);
}
