/* One loop: answer the gateway, run the cycle if it is due, solve once. All memory is static. */
#include "registers.h"

#ifndef MODBUS_UNIT
#define MODBUS_UNIT 1
#endif

static controller the_controller;
static registers the_registers;
static rtu_server server;

/* Takes a bounded number of bytes, so that a babbling line cannot starve the cycle. */
static void serve(void) {
    uint8_t reply[RTU_MAX_FRAME];
    for (int taken = 0; taken < 2 * RTU_MAX_FRAME; taken++) {
        const int event = hal_serial_read();
        if (event == HAL_NOTHING) return;
        const size_t length =
            event == HAL_GAP ? rtu_take_gap(&server, reply) : rtu_take_byte(&server, (uint8_t)event, reply);
        if (length) {
            hal_serial_write(reply, length);
            return;
        }
    }
}

int main(void) {
    hal_init();
    controller_init(&the_controller);
    server = registers_init(&the_registers, &the_controller, MODBUS_UNIT);
    for (;;) {
        serve();
        hal_yield(!controller_poll(&the_controller));
    }
}
