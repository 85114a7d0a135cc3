/* What the start-up code and the drivers share. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))

void tick_handler(void);
void gateway_uart_handler(void);
void bench_uart_handler(void);

#endif
