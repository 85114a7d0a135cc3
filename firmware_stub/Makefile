# make              firmware.elf, for a Cortex-M7; `make size` and `make run` measure and emulate it
# make PORT=posix   firmware-posix, for this machine
PORT ?= cortex-m7
MAIN ?= core/main.c
CFLAGS ?= -O2 -g
.DEFAULT_GOAL := all

ifeq ($(wildcard generated/site.h),)
$(error There is no solver here. Run: edgewatt codegen SITE --target cortex-m7 --out DIR, then make in DIR)
endif
include ports/$(PORT)/port.mk

# Never -ffast-math: the checks for NaN depend on IEEE arithmetic.
FLAGS = -std=c99 -pedantic -Wall -Wextra -Wshadow -Wvla -fno-math-errno -Icore -Iports -Igenerated
SOURCES = $(MAIN) $(filter-out core/main.c,$(wildcard core/*.c)) $(wildcard generated/*.c) $(PORT_SOURCES)

.PHONY: all clean

all: $(PROGRAM)

$(PROGRAM): $(SOURCES) Makefile $(wildcard */*.h ports/$(PORT)/*)
	$(CC) $(FLAGS) $(CFLAGS) $(PORT_FLAGS) $(SOURCES) -lm -o $@

clean:
	rm -f firmware.elf firmware.map firmware-posix
