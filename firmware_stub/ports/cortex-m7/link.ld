/* Arm's MPS2 with the AN500 image. There is no heap. port.mk gives the sizes. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 16M
    RAM (rw)   : ORIGIN = 0x20000000, LENGTH = 16M
}

ENTRY(reset_handler)

SECTIONS {
    .text : {
        KEEP(*(.vectors))
        *(.text .text.* .rodata .rodata.*)
        . = ALIGN(8);
    } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH

    /* At the bottom, so that an overflow leaves RAM and faults instead of spoiling data. */
    .stack (NOLOAD) : {
        stack_bottom = .;
        . += stack_kb * 1024;
        stack_top = .;
    } > RAM
    .data : ALIGN(8) {
        data_start = .;
        *(.data .data.*)
        . = ALIGN(8);
        data_end = .;
    } > RAM AT > FLASH
    data_image = LOADADDR(.data);
    .bss (NOLOAD) : ALIGN(8) {
        bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(8);
        bss_end = .;
    } > RAM
}

ASSERT(data_image + SIZEOF(.data) - ORIGIN(FLASH) <= flash_kb * 1024, "the firmware exceeds FLASH_KB")
ASSERT(bss_end - ORIGIN(RAM) <= ram_kb * 1024, "the firmware exceeds RAM_KB: plan fewer steps")
