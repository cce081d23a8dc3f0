/* QEMU's Cortex-M33 machine, held to the memory of an RP2350 on a Raspberry Pi Pico 2. The core
 * starts in the secure state, so these are the secure addresses. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x10000000, LENGTH = 4096K
    RAM (rw) : ORIGIN = 0x38000000, LENGTH = 520K
}
INCLUDE sections.ld
