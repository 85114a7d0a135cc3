/* The parameters are those that edge/policies/site_parameters.py gives the same problem on a gateway. */
#include "planner.h"

#include <math.h>

#include "layout.h"
#include "numbers.h"

#define FLOWING 2e-5       /* of the unit of power; less is the solver's rounding */
#define SOC_ROUNDING 5e-3  /* beyond a bound by less, no plan should try to undo it */
#define LAST_ROUND 8       /* fixes every step's direction */
#define MAX_ITERATIONS 150 /* bounds how long a solve holds up the cycle */

#define PARAMETER(name) (self->parameters + PARAMETER_##name)
#define ANSWER(name) (self->answer + ANSWER_##name)

/* Once the forecast's start is past, its first steps stand in for those beyond its end. */
static double expected(const planner *self, const forecast *ahead, int column, int step) {
    const int at = (self->first + step) % SITE_STEPS;
    const double value = ahead->columns[column][at];
    /* An export price above the import price would have the convex problem do both at once. */
    if (column == EXPORT_PRICE) return least(value, ahead->columns[IMPORT_PRICE][at]);
    return column == SUN_KW ? least(value, PV_RATED_KW) : value;
}

/* Returns the price that breaks ties. */
static double choose_units(planner *self, const forecast *ahead) {
    double sum = 0;
    self->unit_kw = SITE_SCALE_KW;
    self->unit_price = BATTERY_WEAR_COST;
    for (int t = 0; t < SITE_STEPS; t++) {
        const double buy = expected(self, ahead, IMPORT_PRICE, t);
        const double sell = expected(self, ahead, EXPORT_PRICE, t);
        const double size = most(fabs(buy), fabs(sell));
        sum += size;
        self->unit_price = most(self->unit_price, size);
        self->unit_kw = most(self->unit_kw, fabs(expected(self, ahead, LOAD_KW, t)) / 10);
    }
    if (self->unit_price == 0) self->unit_price = 1;
    return TIE_BREAK * (sum > 0 ? sum / SITE_STEPS / self->unit_price : 1);
}

/* A live limit near a SoC bound passes once the battery moves. Any other is taken to last. */
static double power_limit_kw(double rated_kw, double live_kw, bool tapering, int step) {
    return tapering && step >= TAPER_STEPS ? rated_kw : least(live_kw, rated_kw);
}

static void set_storage(planner *self, const forecast *ahead, double soc, double first_length) {
    const double capacity = BATTERY_CAPACITY_KWH / (self->unit_kw * SITE_STEP_S / 3600);
    const double lowest = BATTERY_SOC_MIN * capacity, highest = BATTERY_SOC_MAX * capacity;
    const double within = clamp(soc, BATTERY_SOC_MIN, BATTERY_SOC_MAX);
    const double kept = 1 - (1 - BATTERY_RETENTION) * first_length;
    const double initial = (fabs(soc - within) <= SOC_ROUNDING ? within : soc) * capacity * kept;
    double idle = initial, middle_price = 0;
    for (int t = 0; t < SITE_STEPS; t++, idle *= BATTERY_RETENTION) {
        PARAMETER(BATTERY0_OUTSIDE_MIN)[t] = least(idle - lowest, 0);
        PARAMETER(BATTERY0_OUTSIDE_MAX)[t] = most(idle - highest, 0);
        PARAMETER(BATTERY0_OUTSIDE_PRICE)[t] = initial > highest ? SOC_PRICE * (idle > lowest) : -SOC_PRICE;
        middle_price += expected(self, ahead, IMPORT_PRICE, t) + expected(self, ahead, EXPORT_PRICE, t);
    }
    const double leftover = most(middle_price / (2 * SITE_STEPS) - BATTERY_WEAR_COST, 0);
    *PARAMETER(BATTERY0_INITIAL) = initial;
    *PARAMETER(BATTERY0_RETENTION) = BATTERY_RETENTION;
    *PARAMETER(BATTERY0_INSIDE_MIN) = lowest;
    *PARAMETER(BATTERY0_INSIDE_MAX) = highest;
    *PARAMETER(BATTERY0_FINAL_WORTH) = leftover * BATTERY_DISCHARGE_EFFICIENCY / self->unit_price;
    *PARAMETER(BATTERY0_FINAL_MIN) = -1;
    *PARAMETER(BATTERY0_SHORTFALL_PRICE) = FINAL_SOC_PENALTY;
}

static void set_powers(planner *self, const forecast *ahead, const hal_readings *seen, int t) {
    const double load_kw = expected(self, ahead, LOAD_KW, t), sun_kw = expected(self, ahead, SUN_KW, t);
    const double net_kw = load_kw - sun_kw, unit = self->unit_kw;
    /* A hybrid inverter clips even PV that takes no orders. */
    const double curtailable_kw = most(PV_CURTAILABLE ? sun_kw : sun_kw - SITE_INVERTER_KW, 0);
    const bool full = seen->soc > BATTERY_SOC_MAX - TAPER_SOC;
    const bool empty = seen->soc < BATTERY_SOC_MIN + TAPER_SOC;
    double charge_kw = power_limit_kw(BATTERY_MAX_CHARGE_KW, seen->max_charge_kw, full, t);
    double discharge_kw = power_limit_kw(BATTERY_MAX_DISCHARGE_KW, seen->max_discharge_kw, empty, t);
    if (!SITE_CHARGE_FROM_GRID) charge_kw = clamp(-net_kw, 0, charge_kw);
    if (!SITE_EXPORT_FROM_BATTERY) discharge_kw = clamp(net_kw, 0, discharge_kw);
    const range allowed = forecast_range(ahead, self->first + t < SITE_STEPS ? self->first + t : -1);

    PARAMETER(LOAD)[t] = load_kw / unit;
    PARAMETER(PV0_AVAILABLE)[t] = sun_kw / unit;
    PARAMETER(PV0_CURTAILED_MAX)[t] = curtailable_kw / unit;
    PARAMETER(BATTERY0_CHARGE_MAX)[t] = charge_kw / unit;
    PARAMETER(BATTERY0_DISCHARGE_MAX)[t] = discharge_kw / unit;
    /* With no limit, a bound just out of reach keeps the problem bounded and well scaled. */
    const double most_import_kw = most(net_kw + curtailable_kw + charge_kw, 0);
    PARAMETER(IMPORT_MAX)[t] = least(most_import_kw + unit, allowed.highest_kw) / unit;
    PARAMETER(EXPORT_MAX)[t] = least(most(discharge_kw - net_kw, 0) + unit, -allowed.lowest_kw) / unit;
}

/* Ties are broken on purpose: store free energy early, buy late, and breach a limit late. */
static void set_rates(planner *self, const forecast *ahead, int t, double length, double tie) {
    const double lateness = t / (SITE_STEPS - 1.0), unit = self->unit_price;
    const double buy = expected(self, ahead, IMPORT_PRICE, t), sell = expected(self, ahead, EXPORT_PRICE, t);
    PARAMETER(BATTERY0_GAIN)[t] = length * BATTERY_CHARGE_EFFICIENCY;
    PARAMETER(BATTERY0_DRAIN)[t] = length / BATTERY_DISCHARGE_EFFICIENCY;
    PARAMETER(BATTERY0_CHARGE_PRICE)[t] = length * tie * (1 + lateness);
    PARAMETER(BATTERY0_DISCHARGE_PRICE)[t] = length * BATTERY_WEAR_COST / unit;
    PARAMETER(PV0_CURTAILED_PRICE)[t] = length * tie / 2;
    PARAMETER(IMPORT_PRICE)[t] = length * (buy / unit + tie * (4 - 3 * lateness));
    PARAMETER(EXPORT_PRICE)[t] = length * -sell / unit;
    PARAMETER(OVER_IMPORT_PRICE)[t] = length * GRID_PENALTY * (1 - lateness / 10);
    PARAMETER(OVER_EXPORT_PRICE)[t] = PARAMETER(OVER_IMPORT_PRICE)[t];
}

void planner_begin(planner *self, const forecast *ahead, const hal_readings *seen, double now_ms) {
    self->first = step_at(ahead->span, now_ms);
    self->solves = 0;
    const double first_length = most(self->first + 1 - (now_ms - ahead->span.start_ms) / STEP_MS, 0.01);
    const double tie = choose_units(self, ahead);
    set_storage(self, ahead, seen->soc, first_length);
    for (int t = 0; t < SITE_STEPS; t++) {
        set_powers(self, ahead, seen, t);
        set_rates(self, ahead, t, t ? 1 : first_length, tie);
    }
#ifdef PARAMETER_INVERTER0_MAX
    *PARAMETER(INVERTER0_MAX) = SITE_INVERTER_KW / self->unit_kw;
#endif
}

/* The convex problem may charge and discharge at once, to burn energy. The flow that loses is closed. */
static bool close_conflicts(planner *self, bool everywhere) {
    bool found = false;
    for (int t = 0; t < SITE_STEPS; t++) {
        const double charge = ANSWER(BATTERY0_CHARGE)[t], discharge = ANSWER(BATTERY0_DISCHARGE)[t];
        const bool both = least(charge, discharge) > FLOWING;
        const bool forbidden = !SITE_CHARGE_FROM_GRID && least(charge, ANSWER(IMPORT)[t]) > FLOWING;
        if (both || everywhere) {
            const bool gaining =
                charge * PARAMETER(BATTERY0_GAIN)[t] >= discharge * PARAMETER(BATTERY0_DRAIN)[t];
            (gaining ? PARAMETER(BATTERY0_DISCHARGE_MAX) : PARAMETER(BATTERY0_CHARGE_MAX))[t] = 0;
        }
        if (forbidden || (everywhere && !SITE_CHARGE_FROM_GRID))
            (charge > ANSWER(IMPORT)[t] ? PARAMETER(IMPORT_MAX) : PARAMETER(BATTERY0_CHARGE_MAX))[t] = 0;
        found = found || both || forbidden;
    }
    return found;
}

static void publish(const planner *self, const forecast *ahead, double objective, plan *result) {
    const double unit = self->unit_kw, soc_unit = unit * SITE_STEP_S / 3600 / BATTERY_CAPACITY_KWH;
    for (int t = 0; t < SITE_STEPS; t++) {
        const double battery = ANSWER(BATTERY0_CHARGE)[t] - ANSWER(BATTERY0_DISCHARGE)[t];
        const double energy = ANSWER(BATTERY0_INSIDE)[t] + ANSWER(BATTERY0_OUTSIDE)[t];
        const double sun = PARAMETER(PV0_AVAILABLE)[t];
        result->columns[PLAN_BATTERY_KW][t] = (float)(battery * unit);
        result->columns[PLAN_PV_KW][t] = (float)((ANSWER(PV0_CURTAILED)[t] - sun) * unit);
        result->columns[PLAN_SOC][t] = (float)(energy * soc_unit);
        result->columns[PLAN_WORTH][t] = (float)(ANSWER(BATTERY0_WORTH)[t] * self->unit_price);
        result->columns[PLAN_NET_KW][t] = (float)((PARAMETER(LOAD)[t] - sun + battery) * unit);
        result->columns[PLAN_BUY][t] = (float)expected(self, ahead, IMPORT_PRICE, t);
        result->columns[PLAN_SELL][t] = (float)expected(self, ahead, EXPORT_PRICE, t);
    }
    result->span = (span){ahead->span.start_ms + self->first * STEP_MS, SITE_STEPS - self->first};
    result->objective = objective;
}

planner_status planner_advance(planner *self, const forecast *ahead, plan *result) {
    const ew_settings settings = {0, MAX_ITERATIONS};
    ew_info info;
    if (ew_workspace_bytes() > sizeof self->workspace ||
        ew_solve(&self->workspace, self->parameters, NULL, &settings, self->answer, &info) != EW_SOLVED)
        return PLANNER_FAILED;
    if (close_conflicts(self, ++self->solves == LAST_ROUND))
        return self->solves > LAST_ROUND ? PLANNER_FAILED : PLANNER_BUSY;
    publish(self, ahead, info.objective, result);
    return PLANNER_DONE;
}
