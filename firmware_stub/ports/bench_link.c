#include "bench_link.h"

#include <math.h>
#include <string.h>

static uint8_t message[7 * 4];
static size_t length;
static bool has_spoken, awaits_orders;
static uint32_t bench_millis;

static uint32_t word_at(size_t index) {
    const uint8_t *bytes = message + 4 * index;
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static float float_at(size_t index) {
    const uint32_t bits = word_at(index);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

bool bench_link_take(uint8_t byte) {
    message[length++] = byte;
    if (length < sizeof message) return false;
    length = 0;
    bench_millis = hal_millis() + word_at(0);
    has_spoken = awaits_orders = true;
    return true;
}

uint32_t hal_millis(void) { return has_spoken ? bench_millis : board_millis(); }

bool hal_measure(hal_readings *readings) {
    *readings = (hal_readings){float_at(1), float_at(2), float_at(3), float_at(4), float_at(5), float_at(6)};
    return awaits_orders && !isnan(readings->grid_kw + readings->battery_kw + readings->soc);
}

void hal_command(const hal_orders *orders) {
    if (!awaits_orders) return;
    awaits_orders = false;
    const float values[] = {orders->safe ? NAN : orders->battery_kw, orders->pv_cap_kw, orders->lease_s};
    uint8_t bytes[sizeof values];
    for (size_t i = 0; i < sizeof bytes; i++) {
        uint32_t bits;
        memcpy(&bits, &values[i / 4], sizeof bits);
        bytes[i] = (uint8_t)(bits >> 8 * (i % 4));
    }
    board_write_to_bench(bytes, sizeof bytes);
}
