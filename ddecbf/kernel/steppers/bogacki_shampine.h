/* The Bogacki-Shampine 3(2) pair (1989), as jitcdde has it. */
#pragma once

#include "steppers/stepper.h"

INTERNAL Stepper bogacki_shampine(void);
