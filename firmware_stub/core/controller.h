/* The local controller: its cycle, its lease, and when it plans. */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#include "follower.h"
#include "load.h"
#include "planner.h"

/* The values of both are in the register map. */
typedef enum { MODE_SAFE_STATE, MODE_SELF_CONSUMPTION, MODE_LAST_PLAN, MODE_PLAN } mode;
typedef enum { PLANNING_NONE, PLANNING_WAITING, PLANNING_BUSY, PLANNING_DONE, PLANNING_FAILED } planning;

typedef struct {
    uint32_t ticks; /* hal_millis() when `now_ms` was last advanced */
    double now_ms;  /* uptime, which does not wrap */
    double cycle_due_ms, lease_ends_ms, planned_at_ms;

    hal_readings seen;
    trust trust;
    cause doubt; /* about `seen` */
    load_estimate load;
    view view;
    hal_orders orders;
    mode mode;
    cause cause;
    limit limit;

    forecast forecast;
    planning planning;
    bool plan_failed; /* the last attempt did */
    uint16_t plans;   /* counts them, so that a reader can tell that one changed under it */
    plan plan;
    planner planner;
} controller;

/* Puts the devices in their safe state, in which they stay until a lease is granted. */
void controller_init(controller *self);

/* Runs the cycle if it is due, and at most one solve. Returns whether it did either. */
bool controller_poll(controller *self);

/* Control may go on for that long. With 0, it ends in the next cycle. */
void controller_grant_lease(controller *self, uint16_t seconds);

/* Call it after filling `forecast.columns`, whose first step began `elapsed_ms` ago. */
void controller_take_forecast(controller *self, uint32_t elapsed_ms);

#endif
