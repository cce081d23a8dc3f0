/* QEMU's virt machine, held to the memory of an ESP32-C6 with 4 MiB of flash. The machine starts at
 * the bottom of its RAM, so the first part of that stands for the flash. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x80000000, LENGTH = 4096K
    RAM (rw) : ORIGIN = 0x80400000, LENGTH = 512K
}
INCLUDE sections.ld
