#include "forecast.h"

#include <math.h>

#include "numbers.h"

#define MOST_POWER 1000.0 /* of the site's scale: W taken for kW is beyond it */
#define MOST_PRICE 1e9

bool forecast_is_plausible(int column, float value) {
    if (column == LOWEST_KW) return value <= 0;
    if (column == HIGHEST_KW) return value >= 0;
    return fabs(value) < (column == LOAD_KW || column == SUN_KW ? MOST_POWER * SITE_SCALE_KW : MOST_PRICE);
}

range forecast_range(const forecast *ahead, int step) {
    range allowed = {-SITE_EXPORT_LIMIT_KW, SITE_IMPORT_LIMIT_KW};
    if (step >= 0) {
        allowed.lowest_kw = most(ahead->columns[LOWEST_KW][step], allowed.lowest_kw);
        allowed.highest_kw = least(ahead->columns[HIGHEST_KW][step], allowed.highest_kw);
    }
    return allowed;
}
