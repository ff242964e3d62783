/* The implicit method of numerics/esdirk.h as a stepper. */
#pragma once

#include "steppers/stepper.h"

INTERNAL Stepper esdirk(void);
