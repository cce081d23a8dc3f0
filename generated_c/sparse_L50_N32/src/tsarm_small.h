/* Small functions that the runtime uses everywhere.
 *
 * Where doubles are software, as on a Cortex-M4F, the C library's comparisons, division and square
 * root take much of an epoch's time, and every operation is a call that takes flash. There tsarm.c
 * holds one copy of each function below, and faster versions of the library's.
 *
 * On such a processor a TSARM_COMPACT function is never inlined, and takes doubles in the integer
 * registers, as the software doubles do. That saves flash, and changes no result. */
#ifndef TSARM_SMALL_H
#define TSARM_SMALL_H

#include <math.h>
#include <stdint.h>

#define TSARM_LIGHT_MPS 299792458.0
#define NS_PER_M (1e9 / TSARM_LIGHT_MPS)

#if defined(__GNUC__) && defined(__arm__) && !(defined(__ARM_FP) && __ARM_FP & 8)
#define TSARM_SOFT_DOUBLES 1
#define TSARM_COMPACT __attribute__((noinline, pcs("aapcs")))
#define TSARM_SMALL TSARM_COMPACT
#else
#ifndef TSARM_SOFT_DOUBLES /* a test sets it, to run those versions on any machine */
#define TSARM_SOFT_DOUBLES 0
#endif
#define TSARM_COMPACT
#define TSARM_SMALL static inline
#endif

/* These have versions of their own for software doubles. */
TSARM_SMALL int tsarm_positive(double a);
TSARM_SMALL int tsarm_less(double a, double b);
TSARM_SMALL double tsarm_divide(double a, double b);
TSARM_SMALL double tsarm_sqrt(double a);

TSARM_SMALL double tsarm_floor(double a);
TSARM_SMALL int tsarm_nonzero(double a);
TSARM_SMALL double tsarm_square(double a);
TSARM_SMALL double tsarm_inverse(double a);
TSARM_SMALL double tsarm_round(double a); /* a half goes up */
TSARM_SMALL double tsarm_distance(double a, double b);
TSARM_SMALL double tsarm_max(double a, double b);
TSARM_SMALL double tsarm_min(double a, double b);
TSARM_SMALL double tsarm_at_least_zero(double a);
TSARM_SMALL double tsarm_clip(double a, double limit); /* to within `limit` of zero */
TSARM_SMALL void tsarm_raise(double *most, double a);  /* to `a`, if that is larger */
TSARM_SMALL double tsarm_in_metres(int64_t ns);
TSARM_SMALL double tsarm_in_seconds(int64_t ns);
TSARM_SMALL double tsarm_seconds(int64_t from_ns, int64_t to_ns);

#if !TSARM_SOFT_DOUBLES || defined(TSARM_SMALL_HERE)
TSARM_SMALL int tsarm_nonzero(double a) { return a != 0.0; }
TSARM_SMALL double tsarm_square(double a) { return a * a; }
TSARM_SMALL double tsarm_inverse(double a) { return tsarm_divide(1.0, a); }
TSARM_SMALL double tsarm_round(double a) { return tsarm_floor(a + 0.5); }
TSARM_SMALL double tsarm_distance(double a, double b) { return fabs(a - b); }
TSARM_SMALL double tsarm_max(double a, double b) { return tsarm_less(b, a) ? a : b; }
TSARM_SMALL double tsarm_min(double a, double b) { return tsarm_less(a, b) ? a : b; }
TSARM_SMALL double tsarm_at_least_zero(double a) { return tsarm_max(a, 0.0); }
TSARM_SMALL double tsarm_clip(double a, double limit)
{
    return tsarm_min(tsarm_max(a, -limit), limit);
}
TSARM_SMALL void tsarm_raise(double *most, double a) { *most = tsarm_max(*most, a); }
TSARM_SMALL double tsarm_in_metres(int64_t ns) { return (double)ns / NS_PER_M; }
TSARM_SMALL double tsarm_in_seconds(int64_t ns) { return (double)ns * 1e-9; }
TSARM_SMALL double tsarm_seconds(int64_t from_ns, int64_t to_ns)
{
    return tsarm_in_seconds(to_ns - from_ns);
}

/* Not the C library's floor: that of picolibc 1.8 is wrong for some numbers below -2^21. From 2^52
 * on every double is whole. */
TSARM_SMALL double tsarm_floor(double a)
{
    const double whole = tsarm_less(fabs(a), 0x1p52) ? (double)(int64_t)a : a;
    return tsarm_less(a, whole) ? whole - 1.0 : whole;
}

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

/* Apart from the sign, the bits of doubles are in the same order as their values. */
TSARM_SMALL int tsarm_less(double a, double b)
{
    const tsarm_bits_t x = {a}, y = {b};
    const int64_t size_a = (int64_t)(x.bits & INT64_MAX), size_b = (int64_t)(y.bits & INT64_MAX);
    if (size_a > (int64_t)TSARM_INFINITY_BITS || size_b > (int64_t)TSARM_INFINITY_BITS) return 0;
    return (x.bits >> 63 ? -size_a : size_a) < (y.bits >> 63 ? -size_b : size_b);
}

/* The same as a / b, in a sixth of the instructions. It is long division in digits of 18 bits, each
 * guessed in single precision; what a guess misses stays in the remainder. */
TSARM_SMALL double tsarm_divide(double a, double b)
{
    const uint64_t one = UINT64_C(1) << 52;
    tsarm_bits_t x = {a};
    const tsarm_bits_t y = {b};
    const uint32_t above = (uint32_t)(x.bits >> 52), below = (uint32_t)(y.bits >> 52);
    const uint64_t divisor = (y.bits & (one - 1U)) | one;
    const float scale = 262144.0f / (float)(int32_t)(divisor >> 24);
    uint64_t rest = (x.bits & (one - 1U)) | one, quotient = 0U;
    uint32_t exponent = above - below + 1022U; /* with the sign */

    /* Zero, NaN and all that could overflow or underflow are outside 2^-500 to 2^500. */
    if ((above & 0x7FFU) - 523U > 1000U || (below & 0x7FFU) - 523U > 1000U) return a / b;
    if (rest < divisor) rest <<= 1, exponent -= 1U;
    for (int i = 0; i < 3; ++i) {
        const int32_t digit = (int32_t)(scale * (float)(int32_t)((int64_t)rest >> 24));
        quotient = (quotient << 18) + (uint64_t)digit;
        rest = (rest << 18) - (uint64_t)digit * divisor;
    }
    for (; (int64_t)rest < 0; rest += divisor) quotient -= 1U;
    quotient += rest >= divisor;
    x.bits = ((uint64_t)exponent << 52) + ((quotient + 2U) >> 2); /* a tie cannot occur */
    return x.number;
}

/* Halving the exponent is right to 6 %, and each of Newton's steps doubles the digits. */
TSARM_SMALL double tsarm_sqrt(double a)
{
    tsarm_bits_t root = {a};
    if (!tsarm_positive(a) || root.bits == TSARM_INFINITY_BITS) return a;
    root.bits = (root.bits >> 1) + 0x1FF8000000000000U;
    for (int i = 0; i < 4; ++i) root.number = 0.5 * (root.number + tsarm_divide(a, root.number));
    return root.number;
}
#else
TSARM_SMALL int tsarm_positive(double a) { return a > 0.0; }
TSARM_SMALL int tsarm_less(double a, double b) { return a < b; }
TSARM_SMALL double tsarm_divide(double a, double b) { return a / b; }
TSARM_SMALL double tsarm_sqrt(double a) { return sqrt(a); }
#endif
#endif

#endif
