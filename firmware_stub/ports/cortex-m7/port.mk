# Set the sizes to your chip's: the link fails if the firmware does not fit.
FLASH_KB ?= 4096
RAM_KB ?= 4096
STACK_KB ?= 4
CROSS ?= arm-none-eabi-

PROGRAM = firmware.elf
CC = $(CROSS)gcc
PORT_SOURCES = ports/bench_link.c ports/cortex-m7/startup.c ports/cortex-m7/hal.c
PORT_FLAGS = -mcpu=cortex-m7 -mthumb -mfpu=fpv5-d16 -mfloat-abi=hard -ffunction-sections -fdata-sections \
	-nostartfiles -T ports/cortex-m7/link.ld -Wl,--gc-sections,-Map=firmware.map \
	-Wl,--defsym=flash_kb=$(FLASH_KB),--defsym=ram_kb=$(RAM_KB),--defsym=stack_kb=$(STACK_KB)

.PHONY: run size

run: $(PROGRAM)
	qemu-system-arm -M mps2-an500 -nodefaults -nic none -display none -serial pty -kernel $<

# The stack is a part of bss.
size: $(PROGRAM)
	@$(CROSS)size $< | awk 'NR == 2 { print "flash", $$1 + $$2, "RAM", $$2 + $$3 }'
