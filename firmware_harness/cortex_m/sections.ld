/* Included by a script that defines FLASH and RAM. It serves RISC-V too, whose compiler puts small
 * objects in .srodata, .sdata and .sbss. */
ENTRY(reset)
STACK_BYTES = 4K;

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata* .srodata*) . = ALIGN(8); } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .recording : ALIGN(8) { recording_start = .; KEEP(*(.recording)) recording_end = .; } > FLASH
    .data : ALIGN(8) { data_start = .; *(.data* .sdata*) . = ALIGN(8); data_end = .; } > RAM AT > FLASH
    data_load = LOADADDR(.data);
    .bss (NOLOAD) : ALIGN(8) { bss_start = .; *(.bss* .sbss*) *(COMMON) . = ALIGN(8); bss_end = .; } > RAM

    stack_top = ORIGIN(RAM) + LENGTH(RAM);
    ASSERT(bss_end + STACK_BYTES <= stack_top, "no room is left in RAM for the stack")
}
