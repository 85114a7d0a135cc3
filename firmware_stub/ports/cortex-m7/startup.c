/* The vector table, and what happens between reset and main. Only the interrupts are the board's own. */
#include "board.h"
#include "hal.h"

#define AIRCR REGISTER(0xe000ed0c)
#define CPACR REGISTER(0xe000ed88)
#define RESET_REQUEST 0x05fa0004u
#define FPU_ACCESS (0xfu << 20)
#define UNTOUCHED 0x5717ac4bu

extern uint32_t stack_bottom[], stack_top[], data_image[], data_start[], data_end[], bss_start[], bss_end[];

int main(void);
void reset_handler(void);

/* After a reset there is no lease, so the first order is the safe state. */
static void fault_handler(void) {
    AIRCR = RESET_REQUEST;
    for (;;) {}
}

static const struct {
    uint32_t *stack;
    void (*reset)(void), (*faults[13])(void), (*tick)(void), (*interrupts[3])(void);
} vectors __attribute__((section(".vectors"), used)) = {
    stack_top,
    reset_handler,
    {fault_handler, fault_handler, fault_handler, fault_handler, fault_handler, 0, 0, 0, 0, fault_handler,
     fault_handler, 0, fault_handler},
    tick_handler,
    {gateway_uart_handler, fault_handler, bench_uart_handler},
};

void reset_handler(void) {
    CPACR |= FPU_ACCESS;
    __asm__ volatile("dsb\n isb" ::: "memory");
    const uint32_t *from = data_image;
    for (uint32_t *to = data_start; to < data_end; to++) *to = *from++;
    for (uint32_t *to = bss_start; to < bss_end; to++) *to = 0;

    uint32_t *in_use;
    __asm__ volatile("mov %0, sp" : "=r"(in_use));
    for (volatile uint32_t *word = stack_bottom; word < in_use; word++) *word = UNTOUCHED;
    main();
    fault_handler();
}

size_t hal_stack_bytes(void) {
    const volatile uint32_t *word = stack_bottom;
    while (word < stack_top && *word == UNTOUCHED) word++;
    return (size_t)((uintptr_t)stack_top - (uintptr_t)word);
}
