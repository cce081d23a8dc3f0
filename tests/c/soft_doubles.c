/* Holds the runtime's own arithmetic for processors without doubles to this machine's. */
#include <stdio.h>

#define TSARM_SOFT_DOUBLES 1
#define TSARM_SMALL_HERE
#include "tsarm_small.h"

static uint64_t next(void)
{
    static uint64_t state = 1U;
    state ^= state << 13, state ^= state >> 7, state ^= state << 17;
    return state;
}

/* Any bits at all, but often with a usual exponent, or with long runs of ones or zeros. */
static double number(void)
{
    const uint64_t kind = next(), low = (UINT64_C(1) << (kind >> 8) % 53U) - 1U;
    tsarm_bits_t x;
    x.bits = next();
    if (kind & 1U) x.bits = kind & 2U ? x.bits | low : x.bits & ~low;
    if (kind & 12U) x.bits = (x.bits & ~(UINT64_C(0x7F) << 56)) | UINT64_C(0x40) << 56;
    return (kind >> 32) % 500U == 0U ? 0.0 : (kind >> 32) % 500U == 1U ? HUGE_VAL : x.number;
}

static int differs(double a, double b) { return a != b && !(isnan(a) && isnan(b)); }

int main(void)
{
    long wrong[3] = {0};
    for (long i = 0; i < 3000000; ++i) {
        const double a = number(), b = number(), root = sqrt(fabs(a));
        wrong[0] += differs(tsarm_divide(a, b), a / b);
        wrong[1] += isnormal(a) && !(fabs(tsarm_sqrt(fabs(a)) - root) <= 2.3e-16 * root);
        wrong[2] += tsarm_positive(a) != (a > 0.0) || tsarm_less(a, b) != (a < b) ||
                    tsarm_less(a, -a) != (a < -a) || differs(tsarm_floor(a), floor(a));
    }
    printf("%ld %ld %ld\n", wrong[0], wrong[1], wrong[2]);
    return 0;
}
