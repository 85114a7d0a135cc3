/* A Modbus RTU server: functions 3, 4, 6, 16 and the echo of 8. It knows nothing of what registers mean. */
#ifndef RTU_H
#define RTU_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RTU_MAX_FRAME 256

typedef enum { RTU_OK, RTU_ILLEGAL_FUNCTION, RTU_ILLEGAL_ADDRESS, RTU_ILLEGAL_VALUE } rtu_status;

/* Zero all but the first four. A write that is refused must change nothing. */
typedef struct {
    uint8_t unit;
    void *context;
    rtu_status (*read)(void *context, uint32_t address, uint32_t count, uint16_t *values);
    rtu_status (*write)(void *context, uint32_t address, uint32_t count, const uint16_t *values);

    uint8_t heard[RTU_MAX_FRAME];
    bool starts[RTU_MAX_FRAME]; /* the bytes of `heard` that came after a gap */
    size_t length;
    bool talking; /* a byte has come since the last gap or request */
} rtu_server;

uint16_t rtu_checksum(const uint8_t *bytes, size_t count);

/* Each returns the length of the reply that it put in `reply`, which has RTU_MAX_FRAME bytes, or 0. */
size_t rtu_take_byte(rtu_server *server, uint8_t byte, uint8_t *reply);
size_t rtu_take_gap(rtu_server *server, uint8_t *reply);

#endif
