/* QEMU's Cortex-M0 machine, given the memory of an RP2040 on a Raspberry Pi Pico. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 2048K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 264K
}
INCLUDE sections.ld
