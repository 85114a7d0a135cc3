/* The firmware as a process. Modbus is on standard input and output, and the bench on the descriptor that
 * BENCH_FD names. It ends when either is closed. */
#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "bench_link.h"

#define GAP_MS 4
#define TICK_MS 10

static int bench = -1;
static uint8_t received[256];
static size_t received_count, taken_count;
static bool gap_is_owed;
static uint32_t heard_at;

static bool is_readable(int descriptor) {
    struct pollfd watched = {descriptor, POLLIN, 0};
    return poll(&watched, 1, 0) > 0;
}

static size_t read_some(int descriptor, uint8_t *bytes, size_t room) {
    const ssize_t count = read(descriptor, bytes, room);
    if (count == 0 || (count < 0 && errno != EINTR && errno != EAGAIN)) exit(EXIT_SUCCESS);
    return count < 0 ? 0 : (size_t)count;
}

static void write_all(int descriptor, const uint8_t *bytes, size_t count) {
    for (size_t done = 0; done < count;) {
        const ssize_t written = write(descriptor, bytes + done, count - done);
        if (written < 0 && errno != EINTR) exit(EXIT_FAILURE);
        if (written > 0) done += (size_t)written;
    }
}

void hal_init(void) {
    const char *descriptor = getenv("BENCH_FD");
    if (descriptor) bench = atoi(descriptor);
}

uint32_t board_millis(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000u + (uint32_t)(now.tv_nsec / 1000000);
}

int hal_serial_read(void) {
    if (taken_count == received_count && is_readable(STDIN_FILENO)) {
        received_count = read_some(STDIN_FILENO, received, sizeof received);
        taken_count = 0;
        heard_at = board_millis();
        gap_is_owed = true;
    }
    if (taken_count < received_count) return received[taken_count++];
    if (!gap_is_owed || board_millis() - heard_at < GAP_MS) return HAL_NOTHING;
    gap_is_owed = false;
    return HAL_GAP;
}

void hal_serial_write(const uint8_t *bytes, size_t count) { write_all(STDOUT_FILENO, bytes, count); }

void board_write_to_bench(const uint8_t *bytes, size_t count) { write_all(bench, bytes, count); }

void hal_yield(bool idle) {
    if (!idle || taken_count < received_count) return;
    struct pollfd watched[] = {{STDIN_FILENO, POLLIN, 0}, {bench, POLLIN, 0}};
    if (poll(watched, 2, gap_is_owed ? GAP_MS : TICK_MS) <= 0 || !watched[1].revents) return;
    uint8_t byte;
    while (is_readable(bench) && read_some(bench, &byte, 1) && !bench_link_take(byte)) {}
}

size_t hal_stack_bytes(void) { return 0; }
