/* Linkage, and the small functions on numbers and arrays that every file needs. */
#pragma once

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "-ffast-math would remove the checks for NaN and the outward rounding of intervals"
#endif

/* Python calls the functions that are declared EXPORT, and reads their arguments from the headers. */
#if defined(STANDALONE)
#define EXPORT static
#elif defined(_WIN32)
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* Headers declare all others INTERNAL. Built as ONE_UNIT, the kernel drops those that a model does not use,
 * and a definition marked INLINED is copied into its callers in other files too. */
#ifdef ONE_UNIT
#pragma GCC diagnostic ignored "-Wunused-function"
#define INTERNAL static
#define INLINED inline __attribute__((always_inline))
#else
#define INTERNAL
#define INLINED
#endif

#define INLINE static inline __attribute__((always_inline, unused))
#define NOINLINE __attribute__((noinline))
#define UNUSED __attribute__((unused))
/* For the short loops at the heart of a prediction. */
#define UNROLLED _Pragma("GCC unroll 8")
#ifdef __clang__
#define UNOPTIMISED NOINLINE __attribute__((optnone))
#define VECTORISED NOINLINE
#else
#define UNOPTIMISED NOINLINE __attribute__((optimize("O0")))
#define VECTORISED NOINLINE __attribute__((optimize("tree-vectorize", "vect-cost-model=dynamic")))
#endif

/* The length of an array for `count` items, since C has no empty arrays. */
#define ROOM(count) ((count) > 0 ? (count) : 1)
#define DOUBLES_IN(type) ((int)(sizeof(type) / sizeof(double)))

/* Unlike fmin and fmax, these two pass a NaN on. */
INLINE double least(double a, double b)
{
    return a < b || a != a ? a : b;
}

INLINE double greatest(double a, double b)
{
    return a > b || a != a ? a : b;
}

INLINE double clamp(double value, double low, double high)
{
    return value < low ? low : value > high ? high : value;
}

INLINE bool all_finite(const double *values, int count)
{
    double poison = 0; /* turns into NaN, with no branch */
    UNROLLED
    for (int i = 0; i < count; i++)
        poison += 0 * values[i];
    return poison == 0;
}

INLINE void fill(double *values, int count, double value)
{
    for (int i = 0; i < count; i++)
        values[i] = value;
}

INLINE void copy(double *target, const double *source, int count)
{
    UNROLLED
    for (int i = 0; i < count; i++)
        target[i] = source[i];
}

INLINE bool same_point(const double *first, const double *second, int count)
{
    for (int k = 0; k < count; k++)
        if (first[k] != second[k])
            return false;
    return true;
}

INLINE double dot(const double *a, const double *b, int count)
{
    double sum = 0;
    for (int k = 0; k < count; k++)
        sum += a[k] * b[k];
    return sum;
}

/* How many of the rising times, `stride` doubles apart in memory, are at most t. */
static UNUSED int count_until(const double *times, int count, int stride, double t)
{
    int low = 0, high = count;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (times[(size_t)middle * stride] <= t)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The last of those times that is at most t, or else the first. */
INLINE int last_until(const double *times, int count, int stride, double t)
{
    int passed = count_until(times, count, stride, t);
    return passed ? passed - 1 : 0;
}

/* Whether the parabola through three values, at 0, `fraction` and 1, falls below zero between, and far lower
 * than any of them. One may lie on a zero, but for rounding. */
INLINE bool dips_below_zero(double first, double fraction, double inner, double last)
{
    double curvature = (last - inner) / (1 - fraction) - (inner - first) / fraction;
    double slope = last - first - curvature; /* at 0 */
    if (!(slope < 0 && slope + 2 * curvature > 0))
        return false;
    double bottom = first - slope * slope / (4 * curvature);
    return bottom < 0 && least(least(first, inner), last) > 1e-3 * bottom;
}
