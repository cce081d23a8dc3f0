/* STM32F405 and F407. Their 64 KiB of core-coupled RAM lies elsewhere, and is left to you. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 1024K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 128K
}
INCLUDE sections.ld
