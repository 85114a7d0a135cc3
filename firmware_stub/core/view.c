#include "view.h"

#include <math.h>

#include "numbers.h"

#define BEYOND_RATING 1.5 /* a device that reports this much of its rating is misread */
#define BEYOND_SCALE 100.0
#define STANDBY 0.1         /* of the site's scale: PV that takes more has the wrong sign */
#define PROBATION_MS 8000.0 /* a wrong scale looks right whenever the power passes through zero */
#define NOTICEABLE 0.02     /* of a rating */
#define INSIDE 0.997        /* of a connection limit: room for the noise in readings */
#define FIRST_HOPE 0.005    /* of PV's rating */
#define CLIMB 0.1

#define BATTERY_RATED_KW most(BATTERY_MAX_CHARGE_KW, BATTERY_MAX_DISCHARGE_KW)

/* Written so that a NaN fails. */
static bool is_plausible(const hal_readings *seen) {
    return fabs(seen->grid_kw) <= BEYOND_SCALE * SITE_SCALE_KW && seen->soc >= -0.01 && seen->soc <= 1.01 &&
           fabs(seen->battery_kw) <= BEYOND_RATING * BATTERY_RATED_KW + NOTICEABLE * SITE_SCALE_KW;
}

static bool is_plausible_pv(double kw) {
    return -kw <= BEYOND_RATING * PV_RATED_KW + NOTICEABLE * SITE_SCALE_KW && kw <= STANDBY * SITE_SCALE_KW;
}

/* A meter is frozen if its reading stays the same to the bit while the devices' powers have moved. */
static bool is_frozen(trust *memory, const hal_readings *seen, double now_ms) {
    const double devices_kw = seen->battery_kw + least(seen->pv_kw, 0);
    if (seen->grid_kw != memory->grid_kw) {
        memory->grid_kw = seen->grid_kw;
        memory->devices_kw = devices_kw;
        memory->still_since_ms = INFINITY;
    } else if (fabs(devices_kw - memory->devices_kw) > NOTICEABLE * SITE_SCALE_KW) {
        memory->still_since_ms = least(memory->still_since_ms, now_ms);
    }
    return now_ms - memory->still_since_ms >= METER_FROZEN_AFTER_S * 1000;
}

cause trust_readings(trust *memory, hal_readings *seen, double now_ms) {
    if (!is_plausible_pv(seen->pv_kw)) memory->pv_doubted_until_ms = now_ms + PROBATION_MS;
    if (now_ms < memory->pv_doubted_until_ms) seen->pv_kw = NAN;
    if (!is_plausible(seen)) memory->doubted_until_ms = now_ms + PROBATION_MS;
    if (now_ms < memory->doubted_until_ms) return CAUSE_IMPLAUSIBLE;
    seen->max_charge_kw = (float)most(least(seen->max_charge_kw, BATTERY_MAX_CHARGE_KW), 0);
    seen->max_discharge_kw = (float)most(least(seen->max_discharge_kw, BATTERY_MAX_DISCHARGE_KW), 0);
    return is_frozen(memory, seen, now_ms) ? CAUSE_FROZEN_METER : CAUSE_NONE;
}

void view_update(view *now, const hal_readings *seen, const hal_orders *last, double load_kw, range grid) {
    const double capacity_kws = BATTERY_CAPACITY_KWH * 3600, cap_kw = last->pv_cap_kw;
    now->sun_kw = most(-seen->pv_kw, 0);
    now->load_kw = load_kw;
    now->pv_lost = isnan(seen->pv_kw);
    now->hidden = PV_CURTAILABLE && !now->pv_lost && cap_kw < (float)PV_RATED_KW &&
                  now->sun_kw >= cap_kw - least(NOTICEABLE / 2 * PV_RATED_KW, cap_kw / 10);
    /* The hope grows while the cap keeps binding, so a cap that only grazes the sun causes no jolt. */
    const double grown_kw = most(4 * now->hoped_kw, FIRST_HOPE * PV_RATED_KW);
    const double most_kw = clamp(PV_RATED_KW - now->sun_kw, 0, now->sun_kw + CLIMB * PV_RATED_KW);
    now->hoped_kw = now->hidden ? least(grown_kw, most_kw) : 0;
    now->battery_kw = seen->battery_kw;
    now->lagging = (now->lagging || seen->grid_kw < grid.lowest_kw - NOTICEABLE / 4 * SITE_SCALE_KW) &&
                   !last->safe && seen->battery_kw < last->battery_kw - NOTICEABLE / 4 * BATTERY_RATED_KW;
    now->room_kws = most(BATTERY_SOC_MAX - seen->soc, 0) * capacity_kws / BATTERY_CHARGE_EFFICIENCY;
    now->spare_kws = most(seen->soc - BATTERY_SOC_MIN, 0) * capacity_kws * BATTERY_DISCHARGE_EFFICIENCY;
    now->battery.lowest_kw = -least(seen->max_discharge_kw, now->spare_kws / HOLD_S);
    now->battery.highest_kw = least(seen->max_charge_kw, now->room_kws / HOLD_S);
    /* Behind a hybrid inverter, the battery shares one AC limit with PV. */
    now->battery.highest_kw = least(now->battery.highest_kw, SITE_INVERTER_KW + now->sun_kw);
    now->battery.lowest_kw =
        clamp(now->sun_kw - SITE_INVERTER_KW, now->battery.lowest_kw, now->battery.highest_kw);
    now->grid = (range){INSIDE * grid.lowest_kw, INSIDE * grid.highest_kw};
}
