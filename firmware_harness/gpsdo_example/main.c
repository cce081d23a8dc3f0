/* The start-up code calls replay(). Here it plays the simulated GPSDO, and needs no recording. */
#include "../replay.h"
#include "gpsdo.h"

int replay(const void *recording, size_t size)
{
    (void)recording, (void)size;
    return gpsdo_simulate(platform_print);
}
