/* No real part: this lets a library that does not fit be linked, to see by how much. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 256M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 256M
}
INCLUDE sections.ld
