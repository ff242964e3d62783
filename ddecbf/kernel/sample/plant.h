/* The plant, which only the simulator includes. It is generated as model.h is. */
#pragma once

#include "model.h"

#define NB 1 /* barriers */
#define DELAYS_READ_STATES 1
#define WATCHED 1 /* whether some term could hide a short feature */

/* Where each group of signals begins, in a row of the replay. */
#define COLUMN_TIME 0
#define COLUMN_STATE 1
#define COLUMN_H 4
#define COLUMN_RATE 5
#define COLUMN_MEASURED 7
#define COLUMN_BIAS 9
#define COLUMN_PREDICTED 11
#define COLUMN_ERROR 14
#define COLUMN_COMMAND 17
#define COLUMN_APPLIED 19
#define COLUMN_IDEAL 21
#define COLUMN_DISTURBANCE 23
#define COLUMN_ESTIMATE 25
#define COLUMN_SPREAD 28
#define COLUMN_SLACK 31
#define COLUMN_SHORTFALL 33
#define COLUMN_NOMINAL 34
#define COLUMN_PROPOSED 36
#define COLUMN_FALLBACK 38
#define COLUMNS 39

static const int READ_BY_OUTPUT[] = {0, 0}; /* for each delayed state */
static const int READ_BY_LAW[] = {1, 1}; /* for each state */
static const int READ_BY_BARRIER[] = {1, 0, 1}; /* for each of the NV_READ */
static const int READS_STATES_ALONE[] = {0, 1}; /* for each event: no time, and no delayed state */
static const int H_MAY_JUMP[] = {0}; /* for each barrier: at a time that no breakpoint marks */

void plant_rates(const double *numbers, double t, const double *v, const double *u, double *out);
void plant_delays(const double *numbers, double t, const double *v, const double *u, double *out);
void barrier_values(const double *numbers, double t, const double *v, const double *u, double *out);
void measurement_delays(const double *numbers, double t, const double *v, const double *u, double *out);
void biased_states(const double *numbers, double t, const double *v, const double *u, double *out);
void input_disturbances(const double *numbers, double t, const double *v, const double *u, double *out);
