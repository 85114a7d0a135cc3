PROGRAM = firmware-posix
PORT_SOURCES = ports/bench_link.c ports/posix/hal.c
