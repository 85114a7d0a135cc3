/* Drivers for Arm's MPS2 with the AN500 image: the gateway on UART 0, the bench on UART 1. */
#include "bench_link.h"
#include "board.h"

#define CLOCK_HZ 25000000u
#define BAUD 115200u
#define GAP_TICKS 3u /* more than the 1.75 ms that Modbus sets above 19,200 baud */
#define WATCHDOG_S 10u

#define TICK_CONTROL REGISTER(0xe000e010)
#define TICK_RELOAD REGISTER(0xe000e014)
#define INTERRUPT_ENABLE REGISTER(0xe000e100)
#define WATCHDOG_LOAD REGISTER(0x40008000)
#define WATCHDOG_CONTROL REGISTER(0x40008008)
#define WATCHDOG_FEED REGISTER(0x4000800c)
#define WATCHDOG_LOCK REGISTER(0x40008c00)
#define WATCHDOG_KEY 0x1acce551u

typedef volatile struct {
    uint32_t data, state, control, interrupt_clear, divider;
} uart;

#define GATEWAY_UART ((uart *)0x40004000)
#define BENCH_UART ((uart *)0x40005000)
enum { GATEWAY_INTERRUPT = 0, BENCH_INTERRUPT = 2 };
enum { TX = 1, RX = 2, RX_INTERRUPT = 8 };
enum { TICK_ON_WITH_INTERRUPT = 7, WATCHDOG_ON_WITH_RESET = 3 };

/* Interrupts of one priority put, and the main loop takes, so neither needs a lock. */
enum { QUEUE_LENGTH = 512 };
typedef volatile struct {
    int16_t events[QUEUE_LENGTH];
    uint32_t put, taken;
} queue;

static queue from_gateway, from_bench;
static volatile uint32_t millis, ticks_to_gap;

/* What does not fit is lost, and its frame's checksum then fails. */
static void put(queue *events, int event) {
    if (events->put - events->taken == QUEUE_LENGTH) return;
    events->events[events->put % QUEUE_LENGTH] = (int16_t)event;
    events->put++;
}

static bool is_empty(queue *events) { return events->put == events->taken; }

static int take(queue *events) {
    if (is_empty(events)) return HAL_NOTHING;
    const int event = events->events[events->taken % QUEUE_LENGTH];
    events->taken++;
    return event;
}

static void receive(uart *port, queue *events) {
    port->interrupt_clear = RX;
    while (port->state & RX) put(events, (int)(port->data & 0xff));
}

static void send(uart *port, const uint8_t *bytes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        while (port->state & TX) {}
        port->data = bytes[i];
    }
}

static void start(uart *port, int interrupt) {
    port->divider = CLOCK_HZ / BAUD;
    port->control = TX | RX | RX_INTERRUPT;
    INTERRUPT_ENABLE = 1u << interrupt;
}

void gateway_uart_handler(void) {
    receive(GATEWAY_UART, &from_gateway);
    ticks_to_gap = GAP_TICKS;
}

void bench_uart_handler(void) { receive(BENCH_UART, &from_bench); }

void tick_handler(void) {
    millis++;
    if (ticks_to_gap && --ticks_to_gap == 0) put(&from_gateway, HAL_GAP);
}

void hal_init(void) {
    start(GATEWAY_UART, GATEWAY_INTERRUPT);
    start(BENCH_UART, BENCH_INTERRUPT);
    TICK_RELOAD = CLOCK_HZ / 1000 - 1;
    TICK_CONTROL = TICK_ON_WITH_INTERRUPT;
    WATCHDOG_LOCK = WATCHDOG_KEY;
    WATCHDOG_LOAD = WATCHDOG_S * CLOCK_HZ;
    WATCHDOG_CONTROL = WATCHDOG_ON_WITH_RESET;
}

uint32_t board_millis(void) { return millis; }

int hal_serial_read(void) { return take(&from_gateway); }

void hal_serial_write(const uint8_t *bytes, size_t count) { send(GATEWAY_UART, bytes, count); }

void board_write_to_bench(const uint8_t *bytes, size_t count) { send(BENCH_UART, bytes, count); }

void hal_yield(bool idle) {
    WATCHDOG_FEED = 1;
    if (!idle) return;
    for (int byte; (byte = take(&from_bench)) != HAL_NOTHING;)
        if (bench_link_take((uint8_t)byte)) return;
    /* With interrupts masked, one that comes after the test still ends the sleep. */
    __asm__ volatile("cpsid i" ::: "memory");
    if (is_empty(&from_gateway) && is_empty(&from_bench)) __asm__ volatile("wfi");
    __asm__ volatile("cpsie i" ::: "memory");
}
