/* The load: the meter less the devices, although the meter may tell of an earlier moment. */
#ifndef LOAD_H
#define LOAD_H

#include "forecast.h"

#define LAGS (METER_LAG_CYCLES + 1)

/* Clear `running` after a cycle with no update. What is known of the lag stays. */
typedef struct {
    bool running;
    double kw;
    double devices_kw[LAGS]; /* now, and in the cycles before */
    double loads_kw[LAGS], echoes_kw[LAGS];
} load_estimate;

void load_update(load_estimate *self, double meter_kw, double devices_kw, range allowed);

#endif
