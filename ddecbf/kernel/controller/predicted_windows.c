#include "controller/predicted_windows.h"

#include "controller/dense_output.h"

/* Earlier measurements have no knots, so a whole window is first sampled on so many panels. */
#define PANELS_OF_MEASURED_WINDOW 32

typedef struct {
    const Prediction *prediction;
    int w;
    double length;
} PredictedWindow;

static double predicted_integrand(void *context, double t)
{
    const PredictedWindow *window = context;
    const Prediction *prediction = window->prediction;
    double x[NX], values[ROOM(NW)];
    for (int i = 0; i < NX; i++)
        x[i] = READ_BY_INTEGRAND[window->w * NX + i] ? earlier_state(prediction, i, t) : 0;
    integrands(prediction->numbers, t + prediction->shift, prediction->controller->known_until, x, NULL,
               values);
    return values[window->w];
}

static Area predicted_area(void *context, double from, double to)
{
    const PredictedWindow *window = context;
    int panels = ceil(PANELS_OF_MEASURED_WINDOW * least((to - from) / window->length, 1));
    return adaptive_area(predicted_integrand, context, from, to, panels,
                         window->prediction->controller->settings.rtol);
}

NOINLINE double predicted_window(Prediction *prediction, int w, double t, double length)
{
    if (!(length > 0))
        return 0 * length; /* passes a NaN on */
    PredictedWindow window = {prediction, w, length};
    /* The last step may yet be repeated or cut. */
    int last = prediction->dense_count - 1;
    double settled = last < 0 ? prediction->begin : times_of_dense_step(prediction, last).low;
    settled = clamp(settled, t - length, t);
    return slide_window(prediction->windows + w, predicted_area, &window, t - length, settled) +
           (settled < t ? predicted_area(&window, settled, t).value : 0);
}
