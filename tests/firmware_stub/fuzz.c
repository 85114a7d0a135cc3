/* A libFuzzer target, and a board for it. It feeds the real server, registers and controller.
 *
 * An input is a list of actions. Each is a byte for its kind, a byte for its length, and that many bytes. */
#include <assert.h>
#include <math.h>
#include <string.h>

#include "registers.h"

enum { BYTES, BYTES_AND_GAP, FRAME, READINGS, WAIT, KINDS };
enum { UNIT = 1 };

static controller the_controller;
static registers the_registers;
static rtu_server server;
static hal_readings readings;
static uint32_t millis;

uint32_t hal_millis(void) { return millis; }
size_t hal_stack_bytes(void) { return 0; }

bool hal_measure(hal_readings *seen) {
    *seen = readings;
    return true;
}

/* Whatever was sent or measured, an order keeps the ratings, the SoC bounds and the lease. */
void hal_command(const hal_orders *orders) {
    assert(orders->pv_cap_kw >= 0 && orders->pv_cap_kw <= (float)PV_RATED_KW);
    if (orders->safe) return;
    assert(the_controller.now_ms < the_controller.lease_ends_ms);
    assert(orders->battery_kw <= (float)BATTERY_MAX_CHARGE_KW);
    assert(orders->battery_kw >= -(float)BATTERY_MAX_DISCHARGE_KW);
    assert(orders->battery_kw <= 0 || readings.soc < BATTERY_SOC_MAX);
    assert(orders->battery_kw >= 0 || readings.soc > BATTERY_SOC_MIN);
    assert(orders->lease_s > 0 && orders->lease_s <= (float)SITE_LEASE_S);
}

static void check_reply(const uint8_t *reply, size_t length) {
    assert(length == 0 || (length >= 5 && reply[0] == UNIT && rtu_checksum(reply, length) == 0));
}

static size_t send(const uint8_t *bytes, size_t count, bool then_gap) {
    uint8_t reply[RTU_MAX_FRAME];
    size_t replies = 0;
    for (size_t i = 0; i < count + then_gap; i++) {
        const size_t length =
            i < count ? rtu_take_byte(&server, bytes[i], reply) : rtu_take_gap(&server, reply);
        check_reply(reply, length);
        replies += length > 0;
    }
    return replies;
}

/* With the checksum that a fuzzer would seldom find. */
static size_t send_frame(const uint8_t *bytes, size_t count) {
    const uint16_t sum = rtu_checksum(bytes, count);
    const uint8_t tail[] = {(uint8_t)sum, (uint8_t)(sum >> 8)};
    const size_t early = send(bytes, count, false);
    return early + send(tail, sizeof tail, true);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    millis = UINT32_MAX - 5000; /* about to wrap */
    readings = (hal_readings){10, 0, 0.5f, -5, NAN, NAN};
    controller_init(&the_controller);
    server = registers_init(&the_registers, &the_controller, UNIT);
    while (size >= 2) {
        const int kind = data[0] % KINDS;
        const size_t count = data[1] < size - 2 ? data[1] : size - 2;
        data += 2;
        if (kind == FRAME) send_frame(data, count);
        if (kind == BYTES || kind == BYTES_AND_GAP) send(data, count, kind == BYTES_AND_GAP);
        if (kind == READINGS) memcpy(&readings, data, count < sizeof readings ? count : sizeof readings);
        if (kind == WAIT && count) millis += (uint32_t)data[0] * data[0] * 100;
        data += count;
        size -= 2 + count;
        controller_poll(&the_controller);
    }

    /* After any noise and one gap, a request is answered. */
    const uint8_t request[] = {UNIT, 3, 0, 0, 0, 1};
    send(request, 0, true);
    const size_t replies = send_frame(request, sizeof request);
    assert(replies > 0);
    return 0;
}
