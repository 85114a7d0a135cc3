#include "registers.h"

#include <math.h>
#include <string.h>

#include "numbers.h"

enum { MAGIC = 0x4557, VERSION = 1, MAX_LEASE_S = 3600 };
enum { STATUS_WORDS = 14, STATUS_FLOATS = 10, LEASE = 100, COMMIT = 102 };
/* Each column has a thousand addresses. */
enum { COLUMN = 1000, FORECAST = 1000, PLAN = 10000 };

static float float_of(const uint16_t *words) {
    const uint32_t bits = (uint32_t)words[0] << 16 | words[1];
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* The high word is at the even address. */
static uint16_t word_of(float value, uint32_t address) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (uint16_t)(address % 2 ? bits : bits >> 16);
}

static bool is_within(uint32_t address, uint32_t count, uint32_t first, uint32_t columns) {
    return address >= first && address < first + columns * COLUMN &&
           address % COLUMN + count <= 2 * SITE_STEPS;
}

static void read_status(const controller *c, uint32_t address, uint32_t count, uint16_t *values) {
    const uint16_t words[STATUS_WORDS] = {
        MAGIC,
        VERSION,
        SITE_STEPS,
        (uint16_t)(SITE_STEP_S / 60),
        (uint16_t)(SITE_ID >> 16),
        (uint16_t)SITE_ID,
        (uint16_t)c->mode,
        (uint16_t)c->cause,
        (uint16_t)c->limit,
        (uint16_t)(most(c->lease_ends_ms - c->now_ms, 0) / 1000),
        (uint16_t)c->planning,
        c->plans,
        (uint16_t)c->planner.solves,
        (uint16_t)least((double)hal_stack_bytes(), UINT16_MAX),
    };
    const bool planned = c->plan.span.steps > 0;
    const float floats[STATUS_FLOATS] = {
        c->seen.grid_kw,
        c->seen.battery_kw,
        c->seen.soc,
        c->seen.pv_kw,
        c->seen.max_charge_kw,
        c->seen.max_discharge_kw,
        c->orders.safe ? NAN : c->orders.battery_kw,
        c->orders.pv_cap_kw,
        planned ? (float)((c->now_ms - c->plan.span.start_ms) / 1000) : NAN,
        planned ? (float)c->plan.objective : NAN,
    };
    for (uint32_t at = address; at < address + count; at++)
        *values++ = at < STATUS_WORDS ? words[at] : word_of(floats[(at - STATUS_WORDS) / 2], at);
}

static rtu_status read_registers(void *context, uint32_t address, uint32_t count, uint16_t *values) {
    const registers *self = context;
    const uint32_t offset = address % COLUMN;
    if (address + count <= STATUS_WORDS + 2 * STATUS_FLOATS) {
        read_status(self->controller, address, count, values);
    } else if (is_within(address, count, FORECAST, FORECAST_COLUMNS)) {
        memcpy(values, self->staged[(address - FORECAST) / COLUMN] + offset, count * sizeof *values);
    } else if (is_within(address, count, PLAN, PLAN_PUBLISHED)) {
        const float *column = self->controller->plan.columns[(address - PLAN) / COLUMN];
        for (uint32_t at = offset; at < offset + count; at++) *values++ = word_of(column[at / 2], at);
    } else {
        return RTU_ILLEGAL_ADDRESS;
    }
    return RTU_OK;
}

static rtu_status commit(registers *self, float elapsed_s) {
    if (!(elapsed_s >= 0 && elapsed_s < SITE_STEP_S)) return RTU_ILLEGAL_VALUE;
    for (int column = 0; column < FORECAST_COLUMNS; column++)
        for (int t = 0; t < SITE_STEPS; t++)
            if (!forecast_is_plausible(column, float_of(self->staged[column] + 2 * t)))
                return RTU_ILLEGAL_VALUE;
    for (int column = 0; column < FORECAST_COLUMNS; column++)
        for (int t = 0; t < SITE_STEPS; t++)
            self->controller->forecast.columns[column][t] = float_of(self->staged[column] + 2 * t);
    controller_take_forecast(self->controller, (uint32_t)(elapsed_s * 1000.0 + 0.5));
    return RTU_OK;
}

static rtu_status write_registers(void *context, uint32_t address, uint32_t count, const uint16_t *values) {
    registers *self = context;
    if (address == COMMIT && count == 2) return commit(self, float_of(values));
    if (address == LEASE && count == 1) {
        if (*values > MAX_LEASE_S) return RTU_ILLEGAL_VALUE;
        controller_grant_lease(self->controller, *values);
    } else if (is_within(address, count, FORECAST, FORECAST_COLUMNS)) {
        uint16_t *column = self->staged[(address - FORECAST) / COLUMN];
        memcpy(column + address % COLUMN, values, count * sizeof *values);
    } else {
        return RTU_ILLEGAL_ADDRESS;
    }
    return RTU_OK;
}

rtu_server registers_init(registers *self, controller *served, uint8_t unit) {
    self->controller = served;
    memset(self->staged, 0xff, sizeof self->staged); /* NaN, so that what was never written is refused */
    return (rtu_server){.unit = unit, .context = self, .read = read_registers, .write = write_registers};
}
