/* What the gateway expects of the horizon, and the plan that is made of it. Times are uptime in ms. */
#ifndef FORECAST_H
#define FORECAST_H

#include <stdbool.h>
#include <stdint.h>

#include "site.h"

#define STEP_MS (SITE_STEP_S * 1000.0)

/* In the order of the register map. */
enum { LOAD_KW, SUN_KW, IMPORT_PRICE, EXPORT_PRICE, LOWEST_KW, HIGHEST_KW, FORECAST_COLUMNS };
enum { PLAN_BATTERY_KW, PLAN_PV_KW, PLAN_SOC, PLAN_WORTH, PLAN_PUBLISHED };
enum { PLAN_NET_KW = PLAN_PUBLISHED, PLAN_BUY, PLAN_SELL, PLAN_COLUMNS };

typedef struct {
    double start_ms; /* of the first step */
    int steps;       /* that hold values: 0 while there is none */
} span;

typedef struct {
    span span;
    float columns[FORECAST_COLUMNS][SITE_STEPS];
} forecast;

/* PLAN_NET_KW is the grid's power, were no PV curtailed. PLAN_WORTH is that of one more stored kWh. */
typedef struct {
    span span;
    float columns[PLAN_COLUMNS][SITE_STEPS];
    double objective;
} plan;

typedef struct {
    double lowest_kw, highest_kw;
} range;

/* The step that holds a time, or -1. */
static inline int step_at(span within, double time_ms) {
    const double step = (time_ms - within.start_ms) / STEP_MS;
    return step >= 0 && step < within.steps ? (int)step : -1;
}

/* Whether a value can be planned with. A bound may be infinite. */
bool forecast_is_plausible(int column, float value);

/* What the connection may carry in a step, or at any time for step -1. The gateway can only narrow it. */
range forecast_range(const forecast *ahead, int step);

#endif
