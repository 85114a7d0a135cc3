/* Whether the readings can be believed, and what follows from them in one cycle. */
#ifndef VIEW_H
#define VIEW_H

#include "forecast.h"
#include "hal.h"

/* Why the controller does less than follow a fresh plan. The values are in the register map. */
typedef enum {
    CAUSE_NONE,
    CAUSE_NO_LEASE,
    CAUSE_NO_READINGS,
    CAUSE_IMPLAUSIBLE,
    CAUSE_FROZEN_METER,
    CAUSE_NO_FORECAST,
    CAUSE_SOLVER_FAILED
} cause;

/* The shortest lease that a device is given. No order takes the SoC out of its bounds in that time. */
#define HOLD_S (SITE_CYCLE_MS > 2500 ? SITE_CYCLE_MS / 500.0 : 5.0)

typedef struct {
    double load_kw;    /* all that is not controlled */
    double sun_kw;     /* what PV gives, as a positive number */
    bool hidden;       /* its cap holds it back, so there may be more */
    double hoped_kw;   /* how much more is tried for */
    bool pv_lost;      /* its reading cannot be believed, so it counts as load */
    double battery_kw; /* as measured */
    bool lagging;      /* the battery has taken less than it was told to since the export limit broke */
    double room_kws, spare_kws; /* AC energy from the SoC to its upper and its lower bound */
    range battery, grid;        /* what each may carry */
} view;

typedef struct {
    float grid_kw;
    double devices_kw, still_since_ms;
    double doubted_until_ms, pv_doubted_until_ms;
} trust;

/* Judges a cycle's readings. Fills in live limits that are missing, and turns doubtful PV into NAN. */
cause trust_readings(trust *memory, hal_readings *seen, double now_ms);

void view_update(view *now, const hal_readings *seen, const hal_orders *last, double load_kw, range grid);

#endif
