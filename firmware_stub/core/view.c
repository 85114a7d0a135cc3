#include "view.h"

#include <math.h>

#include "numbers.h"

#define BEYOND_RATING 1.5 /* a device that reports this much of its rating is misread */
#define BEYOND_SCALE 100.0
#define PROBATION_MS 8000.0 /* a wrong scale looks right whenever the power passes through zero */
#define NOTICEABLE 0.02     /* of a rating */
#define INSIDE 0.997        /* of a connection limit: room for the noise in readings */

#define BATTERY_RATED_KW most(BATTERY_MAX_CHARGE_KW, BATTERY_MAX_DISCHARGE_KW)

/* Written so that a NaN fails. */
static bool is_plausible(const hal_readings *seen) {
    const double noise_kw = NOTICEABLE * SITE_SCALE_KW;
    return fabs(seen->grid_kw) <= BEYOND_SCALE * SITE_SCALE_KW && seen->soc >= -0.01 && seen->soc <= 1.01 &&
           fabs(seen->battery_kw) <= BEYOND_RATING * BATTERY_RATED_KW + noise_kw &&
           -seen->pv_kw <= BEYOND_RATING * PV_RATED_KW + noise_kw && seen->pv_kw <= 5 * noise_kw;
}

/* A meter is frozen if its reading stays the same to the bit while the devices' powers have moved. */
static bool is_frozen(trust *memory, const hal_readings *seen, double now_ms) {
    const double devices_kw = (double)seen->battery_kw + seen->pv_kw;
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
    if (!is_plausible(seen)) memory->doubted_until_ms = now_ms + PROBATION_MS;
    if (now_ms < memory->doubted_until_ms) return CAUSE_IMPLAUSIBLE;
    seen->max_charge_kw = (float)most(least(seen->max_charge_kw, BATTERY_MAX_CHARGE_KW), 0);
    seen->max_discharge_kw = (float)most(least(seen->max_discharge_kw, BATTERY_MAX_DISCHARGE_KW), 0);
    return is_frozen(memory, seen, now_ms) ? CAUSE_FROZEN_METER : CAUSE_NONE;
}

view view_of(const hal_readings *seen, const hal_orders *last, range grid) {
    const double capacity_kws = BATTERY_CAPACITY_KWH * 3600, cap_kw = last->pv_cap_kw;
    view now;
    now.sun_kw = most(-seen->pv_kw, 0);
    now.load_kw = (double)seen->grid_kw - seen->battery_kw + now.sun_kw;
    now.hidden = PV_CURTAILABLE && cap_kw < (float)PV_RATED_KW &&
                 now.sun_kw >= cap_kw - least(NOTICEABLE / 2 * PV_RATED_KW, cap_kw / 10);
    now.battery_kw = seen->battery_kw;
    now.lagging = !last->safe && seen->battery_kw < last->battery_kw - NOTICEABLE / 4 * BATTERY_RATED_KW;
    now.room_kws = most(BATTERY_SOC_MAX - seen->soc, 0) * capacity_kws / BATTERY_CHARGE_EFFICIENCY;
    now.spare_kws = most(seen->soc - BATTERY_SOC_MIN, 0) * capacity_kws * BATTERY_DISCHARGE_EFFICIENCY;
    now.battery.lowest_kw = -least(seen->max_discharge_kw, now.spare_kws / HOLD_S);
    now.battery.highest_kw = least(seen->max_charge_kw, now.room_kws / HOLD_S);
    /* Behind a hybrid inverter, the battery shares one AC limit with PV. */
    now.battery.highest_kw = least(now.battery.highest_kw, SITE_INVERTER_KW + now.sun_kw);
    now.battery.lowest_kw =
        clamp(now.sun_kw - SITE_INVERTER_KW, now.battery.lowest_kw, now.battery.highest_kw);
    now.grid = (range){INSIDE * grid.lowest_kw, INSIDE * grid.highest_kw};
    return now;
}
