#include "numerics/quadrature.h"

#define MOST_HALVINGS_OF_PANEL 30
#define MOST_PANELS 10000
/* As a share of the range, and in roundings of the time. */
#define INSET_OF_ENDS 1e-11
#define ROUNDINGS_OF_ENDS 4
/* A window is integrated anew once its churn is this many times its size, as the errors of that remain. */
#define MOST_CHURN 10

typedef struct {
    Integrand *integrand;
    void *context;
    double rtol, tolerance;
    int panels_left;
    Area sum;
} Quadrature;

/* The values are those at its ends and its middle. */
static void add_panel(Quadrature *own, double from, double to, const double *values, int halvings)
{
    double length = to - from, middle = (from + to) / 2;
    double five[] = {values[0], own->integrand(own->context, from + length / 4), values[1],
                     own->integrand(own->context, to - length / 4), values[2]};
    double coarse = length / 6 * (five[0] + 4 * five[2] + five[4]);
    double fine = length / 12 * (five[0] + 4 * five[1] + 2 * five[2] + 4 * five[3] + five[4]);
    double size =
        length / 4 * (fabs(five[1]) + fabs(five[2]) + fabs(five[3]) + fabs(five[0]) / 2 + fabs(five[4]) / 2);
    own->tolerance = greatest(own->tolerance, own->rtol * size);
    if (fabs(fine - coarse) > own->tolerance && halvings < MOST_HALVINGS_OF_PANEL && own->panels_left-- > 0) {
        add_panel(own, from, middle, five, halvings + 1);
        add_panel(own, middle, to, five + 2, halvings + 1);
    } else
        own->sum = (Area){own->sum.value + fine + (fine - coarse) / 15, own->sum.size + size};
}

NOINLINE Area adaptive_area(Integrand *integrand, void *context, double from, double to, int panels,
                            double rtol)
{
    Quadrature own = {integrand, context, rtol, .panels_left = MOST_PANELS};
    double length = to - from, rounding = ROUNDINGS_OF_ENDS * DBL_EPSILON * (fabs(from) + fabs(to));
    double inset = least(INSET_OF_ENDS * length + rounding, length / 2), values[3];
    values[2] = integrand(context, from + inset);
    for (int panel = 0; panel < panels; panel++) {
        double begin = from + length * panel / panels, end = from + length * (panel + 1) / panels;
        values[0] = values[2];
        values[1] = integrand(context, (begin + end) / 2);
        values[2] = integrand(context, least(end, to - inset));
        add_panel(&own, begin, end, values, 0);
    }
    return own.sum;
}

/* It takes away if `to` lies before `from`. */
static void add_to_window(SlidingWindow *window, AreaBetween *area_between, void *context, double from,
                          double to)
{
    if (from == to)
        return;
    Area part = area_between(context, least(from, to), greatest(from, to));
    double sign = from < to ? 1 : -1;
    window->area = (Area){window->area.value + sign * part.value, window->area.size + sign * part.size};
    window->churn += part.size;
}

NOINLINE double slide_window(SlidingWindow *window, AreaBetween *area_between, void *context, double from,
                             double to)
{
    bool is_near = fabs(from - window->from) + fabs(to - window->to) < to - from;
    if (is_near) {
        add_to_window(window, area_between, context, window->to, to);
        add_to_window(window, area_between, context, from, window->from);
    }
    if (!is_near || !(window->churn <= MOST_CHURN * window->area.size)) {
        *window = (SlidingWindow){0};
        add_to_window(window, area_between, context, from, to);
    }
    window->from = from;
    window->to = to;
    return window->area.value;
}
