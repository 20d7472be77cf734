// Each sum runs over `inner` in order, so a row's result does not depend on the rows around it.

// Here alone a multiplication and an addition may be one instruction, which doubles the rate.
#ifdef __clang__
#pragma STDC FP_CONTRACT ON
#else
#pragma GCC optimize("fp-contract=fast")
#endif

#include "products.h"

enum { ROWS = 4, VECTORS = 3, MOST_LANES = 8 };  // the sums of a block stay in 12 registers
#define EACH_ROW _Pragma("GCC unroll 4") for (int r = 0; r < ROWS; r++)

// Some columns of the product, block by block. A short block takes its last row again.
INLINE void by_blocks(Product p, Int column, const int width, uintptr_t *ahead, Int stride) {
    for (Int first = 0; first < p.rows; first += ROWS) {
        double sum[ROWS][VECTORS * MOST_LANES] = {0};
        Int row[ROWS];
        EACH_ROW row[r] = first + r < p.rows ? first + r : p.rows - 1;
        for (Int i = 0; i < p.inner; i++) {
            __builtin_prefetch((void *)(*ahead += stride), 0, 2);
            EACH_ROW SIMD for (int j = 0; j < width; j++)
                sum[r][j] += p.in[row[r] * p.in_stride + i] * p.matrix[i * p.columns + column + j];
        }
        EACH_ROW SIMD for (int j = 0; j < width; j++) p.out[row[r] * p.out_stride + column + j] = sum[r][j];
    }
}

// With vectors of so many `lanes`. The last one overlaps the one before, rather than pass the edge.
INLINE void by_columns(Product p, const int lanes) {
    const int wide = VECTORS * lanes;
    Int steps = (p.columns + wide - 1) / wide * ((p.rows + ROWS - 1) / ROWS) * p.inner;
    Int stride = steps ? 1 + p.next_size * sizeof(double) / steps : 0, column = 0;
    uintptr_t ahead = (uintptr_t)p.next;
    for (; column + wide <= p.columns; column += wide) by_blocks(p, column, wide, &ahead, stride);
    for (Int last = p.columns - lanes; last >= 0 && column < p.columns; column += lanes)
        by_blocks(p, column < last ? column : last, lanes, &ahead, stride);
    for (; column < p.columns; column++) by_blocks(p, column, 1, &ahead, stride);
}

static void by_pairs(Product p) { by_columns(p, 2); }
static void (*widest)(Product) = by_pairs;

void multiply(Product product) { widest(product); }

#ifdef __x86_64__
#include <cpuid.h>

__attribute__((target("avx2,fma"))) static void by_avx2(Product p) { by_columns(p, 4); }
__attribute__((target("avx512f,fma"))) static void by_avx512(Product p) { by_columns(p, 8); }

// Not by __builtin_cpu_supports, which under Zig always says no.
__attribute__((constructor)) static void choose_widest(void) {
    enum { YMM = 0x06, ZMM = 0xe6 };  // the registers that the system must save
    unsigned a, features, c, d, saved;
    if (!__get_cpuid(1, &a, &features, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_FMA)) return;
    if (!__get_cpuid_count(7, 0, &a, &features, &c, &d)) return;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (features & bit_AVX2 && (saved & YMM) == YMM) widest = by_avx2;
    if (features & bit_AVX512F && (saved & ZMM) == ZMM) widest = by_avx512;
}
#endif
