/* Both ports have the bench in place of a meter and inverters. A real board drops this link.
 *
 * In each cycle the bench sends the milliseconds that have passed as a uint32, and the six floats of
 * `hal_readings`. The answer is the three floats of `hal_orders`, with NaN for a released battery. All are
 * little-endian. From its first message the bench owns the clock, so a day takes as long as its solves. */
#ifndef BENCH_LINK_H
#define BENCH_LINK_H

#include "hal.h"

/* Call it only while the firmware is idle. Returns true at a message's end: the cycle must then run. */
bool bench_link_take(uint8_t byte);

/* The port provides these. */
uint32_t board_millis(void);
void board_write_to_bench(const uint8_t *bytes, size_t count);

#endif
