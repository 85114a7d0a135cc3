/* The register map. docs/firmware.md describes it, and edge/firmware/registers.py is its other side. */
#ifndef REGISTERS_H
#define REGISTERS_H

#include "controller.h"
#include "rtu.h"

/* A forecast waits here until it is committed, so that half of one is never planned with. */
typedef struct {
    controller *controller;
    uint16_t staged[FORECAST_COLUMNS][2 * SITE_STEPS];
} registers;

/* Returns a server for them. */
rtu_server registers_init(registers *self, controller *served, uint8_t unit);

#endif
