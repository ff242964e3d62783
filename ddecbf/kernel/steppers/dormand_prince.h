/* The Dormand-Prince 5(4) pair as a stepper. */
#pragma once

#include "steppers/stepper.h"

INTERNAL Stepper dormand_prince(void);
