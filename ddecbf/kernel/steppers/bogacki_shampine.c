/* The step and its error estimate are jitcdde's own function `get_next_step`, which compile/jitcdde_step.py
 * takes from the installed package. The macros below stand in for its Python wrapping and its linked list,
 * so that a step needs no GIL and no heap. */
#include "steppers/bogacki_shampine.h"

/* The control of the step follows jitcdde's defaults. */
#define SAFETY 0.9
#define MIN_FACTOR 0.2
#define MAX_FACTOR 5
#define ERROR_TO_LENGTHEN 0.5

/* The evaluations after the first, which is that at the end of the step before. */
enum { AT_HALF, AT_THREE_QUARTERS, AT_ONE, NEW_STAGES };

typedef Anchor anchor;
typedef struct {
    anchor *current, *last_anchor;
    double *error, past_within_step, last_actual_step_start;
    RightHandSide *function;
    void *context;
    double slopes[NEW_STAGES][DIMENSION];
    int stage;
} dde_integrator;

INLINE void eval_f(dde_integrator *self, double t, const double *y, double *slopes)
{
    int stage = self->stage++;
    int which = stage == AT_HALF ? AT_MIDDLE : stage == AT_ONE ? AT_END : AT_OTHER_STAGE;
    self->function(self->context, which, t, y, slopes);
    copy(self->slopes[stage], slopes, DIMENSION);
}

typedef double PyObject;
#define PyArg_ParseTuple(arguments, format, target) (*(target) = *(arguments), true)
#define PyErr_SetString(type, message)
#define Py_RETURN_NONE return NULL
#define assert(condition)
#define safe_malloc(size) (self->current + 1)
#define append_anchor(self, added) (void)(added)
#define replace_last_anchor(self, added) (void)(added)
#include "jitcdde_step.h"

static void try_jitcdde_step(const Trial *trial, UNUSED void *memory, StepResult *result)
{
    Anchor *from = trial->from;
    double length = trial->length;
    dde_integrator self;
    self.current = self.last_anchor = from;
    self.error = result->errors;
    self.function = trial->function;
    self.context = trial->context;
    self.stage = AT_HALF;
    get_next_step(&self, &length);

    result->cubics = 1;
    const double *first = from->diff, *second = self.slopes[AT_HALF], *third = self.slopes[AT_THREE_QUARTERS];
    for (int i = 0; i < DIMENSION; i++)
        result->increments[i] = length / 9 * (2 * first[i] + 3 * second[i] + 4 * third[i]);
}

static double shortening(double error)
{
    return greatest(SAFETY / cbrt(error), MIN_FACTOR);
}

static double lengthening(double error)
{
    return error > ERROR_TO_LENGTHEN ? 1 : least(SAFETY / sqrt(sqrt(error)), MAX_FACTOR);
}

INLINED Stepper bogacki_shampine(void)
{
    return (Stepper){try_jitcdde_step, shortening, lengthening, 0};
}
