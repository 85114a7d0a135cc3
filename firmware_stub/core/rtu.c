/* A request starts after a gap and ends by its length and checksum. A gap inside one does not spoil it,
 * because USB adapters and converters deliver frames in pieces. */
#include "rtu.h"

#include <string.h>

enum { READ_HOLDING = 3, READ_INPUT = 4, WRITE_ONE = 6, DIAGNOSTICS = 8, WRITE_MANY = 16, REFUSED = 0x80 };
enum { MAX_READ = 125, MAX_WRITE = 123, SHORTEST = 4, PLAIN = 8, WRITE_HEAD = 7, ECHOED = 6 };

uint16_t rtu_checksum(const uint8_t *bytes, size_t count) {
    uint16_t sum = 0xffff;
    for (size_t i = 0; i < count; i++) {
        sum ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) sum = (uint16_t)(sum & 1 ? (sum >> 1) ^ 0xa001 : sum >> 1);
    }
    return sum;
}

static uint16_t word_at(const uint8_t *bytes) { return (uint16_t)(bytes[0] << 8 | bytes[1]); }

/* Whether the `count` bytes of `frame` are as many as its function calls for. */
static bool is_complete(const uint8_t *frame, size_t count, bool at_gap) {
    if (count < SHORTEST) return false;
    switch (frame[1]) {
    case READ_HOLDING:
    case READ_INPUT:
    case WRITE_ONE:
    case DIAGNOSTICS: return count == PLAIN;
    case WRITE_MANY: return count >= WRITE_HEAD && count == WRITE_HEAD + frame[WRITE_HEAD - 1] + 2u;
    default: return at_gap && frame[1] < REFUSED;
    }
}

/* Adds what follows the unit and the function to `reply`, and sets its `length`. */
static rtu_status obey(const rtu_server *server, const uint8_t *request, uint8_t *reply, size_t *length) {
    uint16_t values[MAX_READ];
    const uint8_t function = request[1];
    if (function != READ_HOLDING && function != READ_INPUT && function != WRITE_ONE &&
        function != WRITE_MANY && function != DIAGNOSTICS)
        return RTU_ILLEGAL_FUNCTION;
    const uint16_t address = word_at(request + 2), count = word_at(request + 4);
    memcpy(reply, request, *length = ECHOED);
    if (function == DIAGNOSTICS) return address == 0 ? RTU_OK : RTU_ILLEGAL_FUNCTION;
    if (function == WRITE_ONE) return server->write(server->context, address, 1, &count);
    if (function == WRITE_MANY) {
        if (count < 1 || count > MAX_WRITE || request[WRITE_HEAD - 1] != 2 * count) return RTU_ILLEGAL_VALUE;
        for (size_t i = 0; i < count; i++) values[i] = word_at(request + WRITE_HEAD + 2 * i);
        return server->write(server->context, address, count, values);
    }
    if (count < 1 || count > MAX_READ) return RTU_ILLEGAL_VALUE;
    const rtu_status status = server->read(server->context, address, count, values);
    reply[2] = (uint8_t)(2 * count);
    *length = 3;
    for (size_t i = 0; status == RTU_OK && i < count; i++) {
        reply[(*length)++] = (uint8_t)(values[i] >> 8);
        reply[(*length)++] = (uint8_t)values[i];
    }
    return status;
}

static size_t answer(const rtu_server *server, const uint8_t *request, uint8_t *reply) {
    size_t length = 0;
    const rtu_status status = obey(server, request, reply, &length);
    reply[0] = request[0];
    reply[1] = request[1];
    if (status != RTU_OK) {
        reply[1] |= REFUSED;
        reply[2] = (uint8_t)status;
        length = 3;
    }
    const uint16_t sum = rtu_checksum(reply, length);
    reply[length++] = (uint8_t)sum;
    reply[length++] = (uint8_t)(sum >> 8);
    return length;
}

static size_t answer_if_complete(rtu_server *server, bool at_gap, uint8_t *reply) {
    for (size_t start = 0; start < server->length; start++) {
        const uint8_t *frame = server->heard + start;
        const size_t count = server->length - start;
        /* A frame that ends in its own checksum sums to zero. */
        if (server->starts[start] && frame[0] == server->unit && is_complete(frame, count, at_gap) &&
            rtu_checksum(frame, count) == 0) {
            server->length = 0;
            server->talking = false;
            return answer(server, frame, reply);
        }
    }
    return 0;
}

static void forget_oldest(rtu_server *server) {
    size_t next = 1;
    while (next < server->length && !server->starts[next]) next++;
    server->length -= next;
    memmove(server->heard, server->heard + next, server->length);
    memmove(server->starts, server->starts + next, server->length * sizeof *server->starts);
}

size_t rtu_take_byte(rtu_server *server, uint8_t byte, uint8_t *reply) {
    if (server->length == RTU_MAX_FRAME) forget_oldest(server);
    server->starts[server->length] = !server->talking;
    server->heard[server->length++] = byte;
    server->talking = true;
    return answer_if_complete(server, false, reply);
}

size_t rtu_take_gap(rtu_server *server, uint8_t *reply) {
    server->talking = false;
    return answer_if_complete(server, true, reply);
}
