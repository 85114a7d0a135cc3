/* Stands for main.c: solves the problems that QEMU has loaded into memory, and sends each result. */
#include "hal.h"
#include "kernel.h"

/* Their number, then each one's parameters. */
#define LOADED ((const double *)0x60000000)

static ew_kernel workspace;
static double answer[EW_VARIABLES + EW_ROWS];

int main(void) {
    hal_init();
    for (int index = 0; index < LOADED[0]; index++) {
        ew_info info;
        const double *parameters = LOADED + 1 + index * EW_PARAMETERS;
        const int status = ew_solve(&workspace, parameters, NULL, NULL, answer, &info);
        const double result[] = {status, info.objective};
        hal_serial_write((const uint8_t *)result, sizeof result);
        hal_yield(false);
    }
    return 0;
}
