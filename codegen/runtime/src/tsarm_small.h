/* Small functions that the runtime uses everywhere.
 *
 * Where doubles are software, a copy at each use takes kilobytes of flash, and so do the C
 * library's versions of some. There tsarm.c holds the only copy, and they take their arguments as
 * the software doubles do. */
#ifndef TSARM_SMALL_H
#define TSARM_SMALL_H

#include <math.h>
#include <stdint.h>

#if defined(__OPTIMIZE_SIZE__) && defined(__GNUC__) && defined(__arm__) &&                         \
    !(defined(__ARM_FP) && __ARM_FP & 8)
#define TSARM_SOFT_DOUBLES 1
#define TSARM_SMALL __attribute__((noinline, pcs("aapcs")))
#else
#define TSARM_SOFT_DOUBLES 0
#define TSARM_SMALL static inline
#endif

TSARM_SMALL double tsarm_seconds(int64_t from_ns, int64_t to_ns);
TSARM_SMALL double tsarm_max(double a, double b);
TSARM_SMALL double tsarm_min(double a, double b);
TSARM_SMALL double tsarm_distance(double a, double b);
TSARM_SMALL double tsarm_square(double a);
TSARM_SMALL double tsarm_inverse(double a);
TSARM_SMALL int tsarm_positive(double a);
TSARM_SMALL double tsarm_sqrt(double a);
TSARM_SMALL double tsarm_floor(double a);
/* The remainder of a division by a positive number. It is never negative. */
TSARM_SMALL int64_t tsarm_modulo(int64_t a, int64_t divisor);

#if !TSARM_SOFT_DOUBLES || defined(TSARM_SMALL_HERE)
TSARM_SMALL double tsarm_seconds(int64_t from_ns, int64_t to_ns)
{
    return (double)(to_ns - from_ns) * 1e-9;
}
TSARM_SMALL double tsarm_max(double a, double b) { return a > b ? a : b; }
TSARM_SMALL double tsarm_min(double a, double b) { return a < b ? a : b; }
TSARM_SMALL double tsarm_distance(double a, double b) { return fabs(a - b); }
TSARM_SMALL double tsarm_square(double a) { return a * a; }
TSARM_SMALL double tsarm_inverse(double a) { return 1.0 / a; }

#if TSARM_SOFT_DOUBLES
typedef union {
    double number;
    uint64_t bits;
} tsarm_bits_t;
#define TSARM_INFINITY_BITS 0x7FF0000000000000U

TSARM_SMALL int tsarm_positive(double a)
{
    const tsarm_bits_t x = {a};
    return x.bits - 1U < TSARM_INFINITY_BITS;
}

/* Halving the exponent is right to 6 %, and each of Newton's steps doubles the digits. */
TSARM_SMALL double tsarm_sqrt(double a)
{
    tsarm_bits_t root = {a};
    if (!tsarm_positive(a) || root.bits == TSARM_INFINITY_BITS) return a;
    root.bits = (root.bits >> 1) + 0x1FF8000000000000U;
    for (int i = 0; i < 4; ++i) root.number = 0.5 * (root.number + a / root.number);
    return root.number;
}

TSARM_SMALL double tsarm_floor(double a)
{
    const double whole = fabs(a) < 9e18 ? (double)(int64_t)a : a;
    return whole > a ? whole - 1.0 : whole;
}

TSARM_SMALL int64_t tsarm_modulo(int64_t a, int64_t divisor)
{
    uint64_t bits = (uint64_t)(a < 0 ? ~a : a), rest = 0U;
    for (int i = 0; i < 64; ++i, bits <<= 1) {
        rest = rest << 1 | bits >> 63;
        if (rest >= (uint64_t)divisor) rest -= (uint64_t)divisor;
    }
    return a < 0 ? divisor - 1 - (int64_t)rest : (int64_t)rest;
}
#else
TSARM_SMALL int tsarm_positive(double a) { return a > 0.0; }
TSARM_SMALL double tsarm_sqrt(double a) { return sqrt(a); }
TSARM_SMALL double tsarm_floor(double a) { return floor(a); }
TSARM_SMALL int64_t tsarm_modulo(int64_t a, int64_t divisor)
{
    return a % divisor + (a % divisor < 0 ? divisor : 0);
}
#endif
#endif

#endif
