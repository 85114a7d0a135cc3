/* Where load or sun differ from the plan, the difference goes to the battery as far as that pays: the plan's
 * worth of stored energy is set against the price of the grid, or against zero where PV is curtailed. */
#include "follower.h"

#include <math.h>

#include "numbers.h"

#define TIE 2e-3 /* of the larger price: the plan's own tie-breaks stay below this */
#define SMALL_KW (1e-4 * SITE_SCALE_KW)
/* Of PV's rating: the hidden sun that is taken on trust, so that it can be found at all. */
#define TRUSTED_SUN 0.005
#define TRUSTED_SUN_FOR_RULES 0.05

/* One step of a plan. */
typedef struct {
    bool planned;
    double battery_kw, net_kw, buy, sell;
    double charge_value, discharge_cost; /* of one AC kWh */
    double floor_kw;                     /* PV gives way until the grid takes at least this */
} aim;

static aim aim_of(const view *now, const plan *course, int step) {
    aim to = {false, 0, 0, 0, 0, 0, 0, now->grid.lowest_kw};
    if (step < 0) return to;
    const double worth = course->columns[PLAN_WORTH][step];
    to.planned = true;
    to.battery_kw = course->columns[PLAN_BATTERY_KW][step];
    to.net_kw = course->columns[PLAN_NET_KW][step];
    to.buy = course->columns[PLAN_BUY][step];
    to.sell = course->columns[PLAN_SELL][step];
    to.charge_value = worth * BATTERY_CHARGE_EFFICIENCY;
    to.discharge_cost = worth / BATTERY_DISCHARGE_EFFICIENCY + BATTERY_WEAR_COST;
    if (to.sell < 0) to.floor_kw = 0;
    if (to.buy < 0 && (SITE_CHARGE_FROM_GRID || to.battery_kw < SMALL_KW)) to.floor_kw = now->grid.highest_kw;
    return to;
}

/* The grid's power, before curtailment, above which a further kWh costs the site more than `value`.
 * At a tie, a flow that the plan already has takes the surprise; else the battery does. */
static double break_even_kw(const view *now, const aim *to, double sun_kw, double value, bool lacking) {
    const double tie = TIE * most(most(fabs(to->buy), fabs(to->sell)), 1e-9);
    const double curtailable_kw = PV_CURTAILABLE ? sun_kw : 0;
    const double planned_kw = clamp(to->floor_kw, to->net_kw, to->net_kw + curtailable_kw);
    const bool buys = fabs(to->buy - value) > tie ? to->buy < value : lacking == (planned_kw > SMALL_KW);
    const bool keeps = fabs(to->sell - value) > tie ? to->sell < value : lacking == (planned_kw < -SMALL_KW);
    const double level_kw = buys ? now->grid.highest_kw : keeps ? 0 : now->grid.lowest_kw;
    return value > -tie ? level_kw : level_kw - curtailable_kw;
}

/* The battery's power under a sun. It never moves from its plan by more than the surprise. */
static double dispatch_kw(const view *now, const aim *to, double sun_kw) {
    const double idle_kw = now->load_kw - sun_kw;
    if (!to->planned) return -idle_kw;
    const double planned_kw = clamp(to->battery_kw, now->battery.lowest_kw, now->battery.highest_kw);
    const bool lacking = idle_kw + planned_kw > to->net_kw;
    const double charging_kw = break_even_kw(now, to, sun_kw, to->charge_value, lacking) - idle_kw;
    const double discharging_kw = break_even_kw(now, to, sun_kw, to->discharge_cost, lacking) - idle_kw;
    const double all_kw = to->net_kw - idle_kw;
    if (lacking) return clamp(least(most(charging_kw, 0), discharging_kw), all_kw, planned_kw);
    return clamp(most(least(discharging_kw, 0), charging_kw), planned_kw, all_kw);
}

static double keep(double kw, double lowest_kw, double highest_kw, limit name, limit *acted) {
    const double kept_kw = clamp(kw, lowest_kw, highest_kw);
    if (!(fabs(kept_kw - kw) <= SMALL_KW)) *acted = name;
    return kept_kw;
}

/* The later limit wins: the owner's rules yield to the connection, and all yield to the battery's own. */
static double guard_kw(const view *now, double kw, limit *acted) {
    const double idle_kw = now->load_kw - now->sun_kw, unseen_kw = now->hidden ? PV_RATED_KW : 0;
    const double lift_kw = now->grid.lowest_kw - idle_kw;
    kw = keep(kw, now->battery.lowest_kw, now->battery.highest_kw, LIMIT_BATTERY, acted);
    if (!SITE_CHARGE_FROM_GRID)
        kw = keep(kw, -INFINITY, most(TRUSTED_SUN_FOR_RULES * unseen_kw - idle_kw, 0), LIMIT_RULE, acted);
    if (!SITE_EXPORT_FROM_BATTERY) kw = keep(kw, least(-idle_kw, 0), INFINITY, LIMIT_RULE, acted);
    /* Against too much export, discharging stops first, then PV is capped, and only then is energy stored. */
    kw = keep(kw, PV_CURTAILABLE ? most(least(lift_kw, 0), lift_kw - now->sun_kw) : lift_kw, INFINITY,
              LIMIT_EXPORT, acted);
    kw = keep(kw, -INFINITY, now->grid.highest_kw - idle_kw + TRUSTED_SUN * unseen_kw, LIMIT_IMPORT, acted);
    return keep(kw, now->battery.lowest_kw, now->battery.highest_kw, LIMIT_BATTERY, acted);
}

/* A cap is what the site would take in full sun, so it binds only when it must. */
static double pv_cap_kw(const view *now, const aim *to, double sun_kw, double battery_kw) {
    if (!PV_CURTAILABLE || now->pv_lost) return PV_SAFE_CAP_KW;
    const bool may_import = SITE_CHARGE_FROM_GRID || battery_kw <= SMALL_KW;
    const double floor_kw = may_import ? to->floor_kw : least(to->floor_kw, 0);
    double cap_kw = now->load_kw + battery_kw - floor_kw;
    if (cap_kw > sun_kw - SMALL_KW) {
        const double sunny_kw = least(dispatch_kw(now, to, PV_RATED_KW), now->battery.highest_kw);
        cap_kw += most(sunny_kw - battery_kw, 0);
    }
    /* The export limit counts neither on a battery that has not arrived, nor on a sun that is not known. */
    if (now->lagging || now->hidden) {
        const double taken_kw = now->lagging ? least(now->battery_kw, battery_kw) : battery_kw;
        cap_kw = least(cap_kw, now->load_kw + taken_kw - now->grid.lowest_kw);
    }
    return clamp(cap_kw, 0, PV_RATED_KW);
}

/* Near a SoC limit the lease is short, so that the order is safe even if nobody ends it. */
static double lease_s(const view *now, double battery_kw) {
    const double left_kws = battery_kw > 0 ? now->room_kws : now->spare_kws;
    if (left_kws >= fabs(battery_kw) * SITE_LEASE_S) return SITE_LEASE_S;
    return least(most(left_kws / fabs(battery_kw), HOLD_S), SITE_LEASE_S);
}

hal_orders follow(const view *now, const plan *course, int step, limit *acted) {
    const aim to = aim_of(now, course, step);
    const double sun_kw = now->sun_kw + now->hoped_kw;
    *acted = LIMIT_NONE;
    const double battery_kw = guard_kw(now, dispatch_kw(now, &to, sun_kw), acted);
    const double cap_kw = pv_cap_kw(now, &to, sun_kw, battery_kw);
    return (hal_orders){false, (float)battery_kw, (float)cap_kw, (float)lease_s(now, battery_kw)};
}
