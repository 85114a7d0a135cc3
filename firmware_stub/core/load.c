/* Taking the wrong moment feeds the controller's own moves back to it, and it oscillates. So each possible
 * lag gives a load, and the estimate moves only as far as all of them agree. A lag is dropped once its load
 * is seen to echo the devices' moves, which makes the estimate quick again. */
#include "load.h"

#include <math.h>

#include "numbers.h"

#define DROP_ECHO 0.25 /* of the worst lag's */
#define NOISE_KW (0.005 * SITE_SCALE_KW)
#define MEMORY_KW (3 * SITE_SCALE_KW) /* evidence halves as the devices move by this much */

/* Returns the worst echo. The least is zero. */
static double weigh(load_estimate *self, double meter_kw, double moved_kw) {
    double best_kw = INFINITY, worst_kw = 0;
    for (int lag = 0; lag < LAGS; lag++) {
        const double load_kw = meter_kw - self->devices_kw[lag];
        self->echoes_kw[lag] *= MEMORY_KW / (MEMORY_KW + moved_kw);
        self->echoes_kw[lag] += most(fabs(load_kw - self->loads_kw[lag]), NOISE_KW);
        self->loads_kw[lag] = load_kw;
        best_kw = least(best_kw, self->echoes_kw[lag]);
        worst_kw = most(worst_kw, self->echoes_kw[lag]);
    }
    for (int lag = 0; lag < LAGS; lag++) self->echoes_kw[lag] -= best_kw;
    return worst_kw - best_kw;
}

static range loads_within(const load_estimate *self, double echo_kw) {
    range loads = {INFINITY, -INFINITY};
    for (int lag = 0; lag < LAGS; lag++) {
        if (self->echoes_kw[lag] > echo_kw) continue;
        loads.lowest_kw = least(loads.lowest_kw, self->loads_kw[lag]);
        loads.highest_kw = most(loads.highest_kw, self->loads_kw[lag]);
    }
    return loads;
}

void load_update(load_estimate *self, double meter_kw, double devices_kw, range allowed) {
    const double moved_kw = fabs(devices_kw - self->devices_kw[0]);
    for (int lag = LAGS - 1; lag >= 0; lag--) {
        self->devices_kw[lag] = lag && self->running ? self->devices_kw[lag - 1] : devices_kw;
        if (!self->running) self->loads_kw[lag] = self->kw = meter_kw - devices_kw;
    }
    self->running = true;
    const double worst_kw = weigh(self, meter_kw, moved_kw);
    const range agreed = loads_within(self, DROP_ECHO * worst_kw + 2 * NOISE_KW);
    const range likeliest = loads_within(self, 2 * NOISE_KW);
    self->kw = clamp(self->kw, agreed.lowest_kw, agreed.highest_kw);
    /* Beyond a limit, doubt is no excuse to wait. */
    if (meter_kw > allowed.highest_kw + NOISE_KW) self->kw = most(self->kw, likeliest.highest_kw);
    if (meter_kw < allowed.lowest_kw - NOISE_KW) self->kw = least(self->kw, likeliest.lowest_kw);
}
