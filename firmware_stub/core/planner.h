/* Turns a forecast into the solver's parameters, and its answer into a plan that a battery can carry out. */
#ifndef PLANNER_H
#define PLANNER_H

#include "forecast.h"
#include "hal.h"
#include "kernel.h"

typedef enum { PLANNER_BUSY, PLANNER_DONE, PLANNER_FAILED } planner_status;

typedef struct {
    ew_kernel workspace;
    double parameters[EW_PARAMETERS], answer[EW_VARIABLES + EW_ROWS];
    double unit_kw, unit_price; /* that bring the problem's numbers near 1 */
    int first;                  /* the forecast's step that the plan starts with */
    int solves;                 /* for this plan so far */
} planner;

/* The forecast must cover `now_ms`, and stay as it is until the plan is done. */
void planner_begin(planner *self, const forecast *ahead, const hal_readings *seen, double now_ms);

/* Solves once, so that control can go on between solves. `result` changes only with PLANNER_DONE. */
planner_status planner_advance(planner *self, const forecast *ahead, plan *result);

#endif
