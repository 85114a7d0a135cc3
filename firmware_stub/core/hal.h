/* All that the firmware needs of a board. Nothing here is called from an interrupt. */
#ifndef HAL_H
#define HAL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A power is positive when it takes from the site, so PV's is negative. The meter may trail the others by
 * its `max_lag` in the site file. If they trail the meter, control can oscillate. */
typedef struct {
    float grid_kw; /* positive on import */
    float battery_kw, soc;
    float pv_kw;                           /* 0 while it sleeps, and NAN while it cannot be read */
    float max_charge_kw, max_discharge_kw; /* the battery's live limits, or NAN if it reports none */
} hal_readings;

typedef struct {
    bool safe; /* release the battery to its own mode, and hold PV at `pv_cap_kw` until further notice */
    float battery_kw;
    float pv_cap_kw; /* the most that PV may give, as a positive number */
    float lease_s;   /* for the devices' revert timers, so that they go safe if this board dies */
} hal_orders;

enum { HAL_NOTHING = -1, HAL_GAP = -2 };

void hal_init(void);

/* A clock that never jumps. It may wrap. */
uint32_t hal_millis(void);

/* The next byte from the gateway, HAL_GAP once the line has been silent for 3.5 characters, or HAL_NOTHING.
 * Buffer at least 256 bytes during a solve, and leave out the echo of what was sent. */
int hal_serial_read(void);

/* On RS-485, wait 3.5 characters first, and drive the line only meanwhile. */
void hal_serial_write(const uint8_t *bytes, size_t count);

/* False if the meter's or the battery's reading is missing or stale. */
bool hal_measure(hal_readings *readings);

/* Called in every cycle, also when nothing has changed. */
void hal_command(const hal_orders *orders);

/* Ends each pass of the main loop. Feed the watchdog, and if `idle`, sleep until a byte or a tick comes. */
void hal_yield(bool idle);

/* The most stack that was ever in use, or 0 if that is not known. */
size_t hal_stack_bytes(void);

#endif
