// What the kernels share. `calling.py` reads each declaration that starts with KERNEL.
//
// Rows are grouped by stream, and `counts` has each stream's number of them. An array that starts with
// [streams] is fitted if it is const, and otherwise the streams' state, which the kernel brings up to date.

#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

typedef int64_t Int;

// Where the system can choose on loading, a kernel is compiled for each width of vector.
// Zig always chooses the narrowest.
#if defined(__x86_64__) && defined(__GLIBC__) && (!defined(__clang__) || __clang_major__ >= 19)
#define KERNEL __attribute__((target_clones("avx512f", "avx2", "default"))) void
#else
#define KERNEL void
#endif
#define INLINE static inline __attribute__((always_inline))

// The loop after this has independent steps.
#define SIMD _Pragma("omp simd")

// These give `a` if it is NaN.
INLINE double larger(double a, double b) { return b > a ? b : a; }
INLINE double smaller(double a, double b) { return b < a ? b : a; }
INLINE double clipped(double a, double low, double high) { return smaller(larger(a, low), high); }

// One step of an EWMA. It goes to 0 before the subnormal numbers, which are slow.
INLINE double averaged(double level, double value, double weight) {
    double next = weight * value + (1 - weight) * level;
    return fabs(next) < 1e-200 ? 0 : next;
}

// Magnitudes are ordered as their bits are, and compilers take the maximum of integers in vectors.
INLINE double largest_magnitude(Int k, const double values[k]) {
    union { double number; Int bits; } most = {0}, own;
    for (Int j = 0; j < k; j++) {
        own.number = fabs(values[j]);
        most.bits = own.bits > most.bits ? own.bits : most.bits;
    }
    return most.number;
}

// Written out, as a compiler's own reduction takes longer to end than a row of fifty takes to sum.
INLINE double dot(Int k, const double *a, const double *b) {
    double even[4] = {0}, odd[4] = {0};
    Int j = 0;
    for (; j + 8 <= k; j += 8)
        SIMD for (int i = 0; i < 4; i++) {
            even[i] += a[j + i] * b[j + i];
            odd[i] += a[j + 4 + i] * b[j + 4 + i];
        }
    if (j + 4 <= k)
        SIMD for (int i = 0; i < 4; i++) even[i] += a[j + i] * b[j + i];
    SIMD for (int i = 0; i < 4; i++) even[i] += odd[i];
    double total = (even[0] + even[2]) + (even[1] + even[3]);
    for (j = k - k % 4; j < k; j++) total += a[j] * b[j];
    return total;
}
