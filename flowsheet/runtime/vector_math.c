/* Elementary functions of four numbers at once, within a few units of the last place.

Each reduces its argument to a short interval and sums a Taylor series there. The rare arguments outside the usual range
go to the C library, one by one, so that no number's result depends on its neighbours. */
#define FS_LANES 4
#include "lanes.h"
#include "libm.h"

#if defined(__clang__)
#pragma clang fp contract(fast)
#endif

#define ROUNDER 0x1.8p52 /* Adding this rounds to a whole number, which the low bits then hold. */
#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define PI 3.14159265358979323846

typedef unsigned long long unsigned_bits __attribute__((vector_size(32)));

FS_INLINE int every(bits mask) {
#if defined(__AVX__)
    return __builtin_ia32_movmskpd256((real)mask) == 15;
#else
    return (mask[0] & mask[1] & mask[2] & mask[3]) != 0;
#endif
}

#define UNARY(name) static __attribute__((noinline)) real each_##name(real a, real b) { return fs_each(name, a); }
#define BINARY(name) \
    static __attribute__((noinline)) real each_##name(real a, real b) { \
        return (real){name(a[0], b[0]), name(a[1], b[1]), name(a[2], b[2]), name(a[3], b[3])}; \
    }
UNARY(exp) UNARY(log) UNARY(sin) UNARY(cos) UNARY(expm1) UNARY(log1p) UNARY(sinh) UNARY(cosh) UNARY(asinh)
UNARY(acosh) UNARY(atanh) UNARY(erf) BINARY(pow) BINARY(atan2) BINARY(fmod) BINARY(remainder)

/* The `result` in the lanes that are `usual`, and the C library's in the others. */
#define MENDED(usual, result, name, a, b) \
    (__builtin_expect(every((bits)(usual)), 1) ? (result) : fs_select(usual, result, each_##name(a, b)))

/* Split exp(a) into `scale` * (1 + the value returned), for |a| < 708. */
FS_INLINE real split_exp(real a, real *scale) {
    real shifted = a * 1.4426950408889634 + ROUNDER;
    real whole = shifted - ROUNDER;
    real r = a - whole * LN2_HIGH - whole * LN2_LOW;
    real r2 = r * r;
    real r4 = r2 * r2;
    real low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    real middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    real high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    *scale = (real)(((unsigned_bits)shifted + 1023) << 52);
    return r + r2 * (low + r4 * (middle + r4 * high));
}

static real vector_exp(real a, real b) {
    real scale;
    real rest = split_exp(a, &scale);
    real result = fs_keep(a > -708.0, scale + scale * rest);
    return MENDED(a < 708.0, result, exp, a, a);
}

static real vector_expm1(real a, real b) {
    real scale;
    real rest = split_exp(a, &scale);
    real result = (scale - 1.0) + scale * rest;
    return MENDED(op_fabs(a, a) < 708.0, result, expm1, a, a);
}

static real vector_tanh(real a, real b) {
    real scale;
    real size = op_fabs(a, a);
    real rest = split_exp(2.0 * fs_select(size > 20.0, fs_all(20.0), size), &scale);
    real grown = (scale - 1.0) + scale * rest;
    real result = grown / (grown + 2.0);
    return op_copysign(result, a);
}

static real vector_log(real a, real b) {
    /* The mantissa is taken between the roots of 1/2 and 2, where log(m) = 2 atanh((m - 1) / (m + 1)). */
    unsigned_bits exponent = ((unsigned_bits)a + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL)) >> 52;
    real mantissa = (real)((unsigned_bits)a - ((exponent - 1023) << 52));
    real whole = (real)(exponent | 0x4330000000000000ULL) - (0x1p52 + 1023);
    real s = (mantissa - 1.0) / (mantissa + 1.0);
    real s2 = s * s;
    real s4 = s2 * s2;
    real s8 = s4 * s4;
    real low = (2.0 / 3 + s2 * (2.0 / 5)) + s4 * (2.0 / 7 + s2 * (2.0 / 9));
    real middle = (2.0 / 11 + s2 * (2.0 / 13)) + s4 * (2.0 / 15 + s2 * (2.0 / 17));
    real series = low + s8 * (middle + s8 * (2.0 / 19 + s2 * (2.0 / 21)));
    real result = whole * LN2_HIGH + (2.0 * s + (s * s2 * series + whole * LN2_LOW));
    result = fs_select(a == 0.0, fs_all(-FS_INFINITY), result);
    return MENDED(((a >= 0x1p-1022) & (a < FS_INFINITY)) | (a == 0.0), result, log, a, a);
}

static real vector_log1p(real a, real b) {
    real sum = 1.0 + a;
    real result = fs_select(sum == 1.0, a, vector_log(sum, sum) * (a / (sum - 1.0)));
    return MENDED(a < FS_INFINITY, result, log1p, a, a);
}

static real vector_pow(real a, real b) {
    real power = b * vector_log(op_fabs(a, a), a);
    real result = vector_exp(power, power);
    return MENDED((a >= 0.0) & (power == power), result, pow, a, b);
}

/* The sine of `a` plus some quarter turns, for |a| < 1e5. */
FS_INLINE real turned_sine(real a, int quarters) {
    real shifted = a * (2 / PI) + ROUNDER;
    real whole = shifted - ROUNDER;
    real r = a - whole * 0x1.921fb54400000p+0 - whole * 0x1.0b4611a600000p-34 - whole * 0x1.3198a2e037073p-69;
    real r2 = r * r;
    real r4 = r2 * r2;
    real r8 = r4 * r4;
    real odd = (-1.0 / 6 + r2 * (1.0 / 120)) + r4 * (-1.0 / 5040 + r2 * (1.0 / 362880))
        + r8 * ((-1.0 / 39916800 + r2 * (1.0 / 6227020800)) + r4 * (-1.0 / 1307674368000));
    real even = (-1.0 / 2 + r2 * (1.0 / 24)) + r4 * (-1.0 / 720 + r2 * (1.0 / 40320))
        + r8 * ((-1.0 / 3628800 + r2 * (1.0 / 479001600)) + r4 * (-1.0 / 87178291200 + r2 * (1.0 / 20922789888000)));
    unsigned_bits quadrant = (unsigned_bits)shifted + quarters;
    real size = fs_select((quadrant & 1) == 0, r + r * r2 * odd, 1.0 + r2 * even);
    return (real)((unsigned_bits)size ^ ((quadrant & 2) << 62));
}

static real vector_sin(real a, real b) {
    real result = turned_sine(a, 0);
    return MENDED(op_fabs(a, a) < 1e5, result, sin, a, a);
}

static real vector_cos(real a, real b) {
    real result = turned_sine(a, 1);
    return MENDED(op_fabs(a, a) < 1e5, result, cos, a, a);
}

static real vector_tan(real a, real b) { return vector_sin(a, a) / vector_cos(a, a); }

static real vector_atan2(real y, real x) {
    real rise = op_fabs(y, y);
    real run = op_fabs(x, x);
    real small = op_at_most(rise, run);
    real large = op_at_least(rise, run);
    /* Above an angle of pi/8, the series is taken about pi/4. */
    bits steep = (bits)(small > 0.41421356237309503 * large);
    real t = (small - fs_keep(steep, large)) / (large + fs_keep(steep, small));
    real t2 = t * t;
    real t4 = t2 * t2;
    real t8 = t4 * t4;
#define TERMS(n) ((-1.0 / (n) + t2 * (1.0 / (n + 2))) + t4 * (-1.0 / (n + 4) + t2 * (1.0 / (n + 6))))
    real series = TERMS(3) + t8 * (TERMS(11) + t8 * (TERMS(19) + t8 * (TERMS(27) + t8 * TERMS(35))));
    real angle = fs_keep(steep, fs_all(PI / 4)) + (t + t * t2 * series);
    angle = fs_select(rise > run, PI / 2 - angle, angle);
    angle = fs_select(x < 0.0, PI - angle, angle);
    real result = op_copysign(angle, y);
    return MENDED((rise + run > 0.0) & (rise + run < FS_INFINITY), result, atan2, y, x);
}

static real vector_atan(real a, real b) { return vector_atan2(a, fs_all(1.0)); }

static real vector_asin(real a, real b) {
    real square = (1.0 - a) * (1.0 + a);
    return vector_atan2(a, op_sqrt(square, square));
}

static real vector_acos(real a, real b) {
    real square = (1.0 - a) * (1.0 + a);
    return vector_atan2(op_sqrt(square, square), a);
}

#define vector_sinh each_sinh
#define vector_cosh each_cosh
#define vector_asinh each_asinh
#define vector_acosh each_acosh
#define vector_atanh each_atanh
#define vector_erf each_erf
#define vector_fmod each_fmod
#define vector_remainder each_remainder

#define ENTRY(name) vector_##name,
const fs_call fs_vector_calls[] = {FS_CALLS(ENTRY)};
