/* QEMU's Cortex-M7 machine, held to the memory of an STM32F767. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 2048K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 512K
}
INCLUDE sections.ld
