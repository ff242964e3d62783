/* The values of `solver.method`. model.h defines METHOD as one of them. */
#pragma once

#include "model.h"

enum Method { JITCDDE, DORMAND_PRINCE, ESDIRK };

/* Whether predictions take implicit steps too. */
#define STIFF (METHOD == ESDIRK)
